"""Long-term N-body integrations of a fitted system."""
