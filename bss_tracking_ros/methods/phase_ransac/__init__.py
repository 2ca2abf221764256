"""`phase-ransac`: lines through wrapped phase differences, directional filters, and masks."""
