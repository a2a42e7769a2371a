"""White noise, and the solvers that factor and whiten correlated noise."""
