"""Start and watch a graph, for the demo, the tests and the benchmarks."""
