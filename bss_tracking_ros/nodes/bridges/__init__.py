"""Outputs in other packages' messages. Each takes the bridge node, and wires itself to it."""
