"""The default tracker, `many-measurement-kalman`."""
