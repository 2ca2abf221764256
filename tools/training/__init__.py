"""Training of the default method's networks."""
