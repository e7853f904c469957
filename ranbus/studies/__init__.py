"""Many runs put to a question: sweeps, the paper's figures, and benchmarks."""
