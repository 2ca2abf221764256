"""The algorithms by name, and a method's stages chained."""
