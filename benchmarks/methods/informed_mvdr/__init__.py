"""`informed-mvdr` in the experiments of its paper. README.md has the figures."""
