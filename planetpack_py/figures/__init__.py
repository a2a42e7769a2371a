"""One file a kind of figure, and the two back ends that draw them."""
