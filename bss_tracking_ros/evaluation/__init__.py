"""Simulated rooms, for the demo scene and the benchmarks. Needs the `simulate` extra."""
