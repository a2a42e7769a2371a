"""Immutable data and models, their parameter names, and their packing for the kernels."""
