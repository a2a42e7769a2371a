"""The automatic search for planets."""
