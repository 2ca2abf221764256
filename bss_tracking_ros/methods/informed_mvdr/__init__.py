"""`informed-mvdr`: narrowband directions, a PMHT, and informed MVDR filters."""
