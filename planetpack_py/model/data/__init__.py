"""Measurements: datasets, their time scales, and the spectra that two of them share."""
