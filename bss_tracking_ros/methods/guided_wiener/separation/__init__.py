"""The default separator, `spatial-wiener`."""
