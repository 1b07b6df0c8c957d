"""Local servers and processes, for `make kafka`, the tests and the benchmarks."""
