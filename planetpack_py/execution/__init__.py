"""Where and how long work runs: threads, Dask, slices for Ctrl-C, resuming and cost."""
