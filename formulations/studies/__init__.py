"""Work that takes many solves: validation, comparisons, sweeps, benchmarks and tables."""
