"""The interpreter, and the only layer that prints."""
