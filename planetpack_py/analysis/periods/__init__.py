"""Periodograms, their bands and peaks, and false-alarm probabilities."""
