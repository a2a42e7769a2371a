"""Functions that turn an analysis's result into an `Outcome`: text, JSON, a table and figures."""
