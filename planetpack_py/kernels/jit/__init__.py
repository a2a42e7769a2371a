"""All that touches Numba's internals: decorators, the cache, vectors, linking and threads."""
