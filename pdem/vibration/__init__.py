"""Spectra, stationary processes and crossing theory."""
