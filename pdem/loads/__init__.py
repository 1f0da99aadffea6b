"""Spectra, random processes, response spectra and records."""
