"""Intervals, contours, model tests, period sets and observing plans."""
