"""What the nodes are built from: parameters, topics, inputs and diagnostics."""
