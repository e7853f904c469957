"""Parameter studies: a grid of scenarios, times repeats, on Dask. See docs/sweeps.md."""
