"""What a parameter is: its kind, its place in the parameter vector, and its distribution."""
