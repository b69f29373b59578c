"""Studies that take many solves: comparisons, sweeps, validation of a paper, and benchmarks."""
