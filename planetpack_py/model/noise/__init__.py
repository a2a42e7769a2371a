"""Noise models: white ones, and a file for each kernel of a Gaussian process."""
