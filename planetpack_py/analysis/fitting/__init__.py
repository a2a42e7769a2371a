"""A model on its data: the nearest maximum, its errors, and its predictions."""
