"""The benchmarks. Each runs from the root of the repository, as `python -m benchmarks.NAME`."""
