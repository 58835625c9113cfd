"""Libraries of spectra: their bands, scale, noise and variability."""
