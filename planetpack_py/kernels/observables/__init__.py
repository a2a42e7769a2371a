"""The compiled model of each kind of measurement, and what such a kernel is given."""
