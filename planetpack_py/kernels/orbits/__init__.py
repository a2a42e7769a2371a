"""Kepler's equation, the velocity curve, and the parameters derived from an orbit."""
