"""From speakers' streams to utterances, and from those to words."""
