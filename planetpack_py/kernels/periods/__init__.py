"""The inner loops of the period searches."""
