"""From a model and its data to the arrays that the kernels take, and back."""
