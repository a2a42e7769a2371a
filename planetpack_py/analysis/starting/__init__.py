"""Starting values, and the fit that finds them first."""
