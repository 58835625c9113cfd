"""The pages under docs/, as the web pages that a dialog's Help button opens without a network."""
