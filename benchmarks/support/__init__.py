"""Speech, rooms, measures and options that several benchmarks share."""
