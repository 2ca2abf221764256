"""Benchmarks of the conditioning that precedes the stages."""
