"""Figures and reports: a module for each kind of figure, and the back ends that draw them."""
