"""The kinds of measurement, one in each file, and the interface that they share."""
