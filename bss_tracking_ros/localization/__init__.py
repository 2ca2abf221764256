"""Localization stages: blocks in, direction measurements out."""
