"""Benchmarks of processing recordings."""
