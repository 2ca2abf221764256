"""The `bss-tracking` command."""
