"""Spectra from the image alone."""
