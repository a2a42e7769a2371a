"""Changes to a model. Each returns a new model that is consistent with its data."""
