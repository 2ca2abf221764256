"""The page's markup, style and scripts, which `page.py` inlines."""
