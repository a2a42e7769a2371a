"""Bayesian odds and posteriors."""
