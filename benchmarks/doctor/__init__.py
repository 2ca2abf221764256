"""Benchmarks of `bss-tracking doctor`."""
