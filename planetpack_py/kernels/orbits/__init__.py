"""Kepler's equation, the orbits' places in theta, and the parameters derived from an orbit."""
