"""1/f noise parameters from measured spectra."""
