"""The default localizer, `steered-response`."""
