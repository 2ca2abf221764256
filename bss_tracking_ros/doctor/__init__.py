"""Check a recording against its array file: the channels, their order, and the scale."""
