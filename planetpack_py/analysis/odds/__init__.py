"""Bayesian odds and posteriors for one more planet: Cumming & Dragomir 2010, MNRAS 401, 1029."""
