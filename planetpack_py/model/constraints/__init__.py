"""Derived parameters: their values, and the equations that hold when the user fixes them."""
