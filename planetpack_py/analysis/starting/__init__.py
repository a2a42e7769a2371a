"""Searches for starting values, which a local fit cannot do, and the fit that runs them first."""
