"""Parameter studies: a grid of scenarios, times repeats. See docs/sweeps.md."""
