"""Files: arrays, methods, headings, audio and result folders."""
