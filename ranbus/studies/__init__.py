"""Studies that are made of many runs: sweeps, the paper's figures, and benchmarks."""
