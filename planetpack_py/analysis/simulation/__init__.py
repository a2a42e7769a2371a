"""Synthetic data, and Monte Carlo trials."""
