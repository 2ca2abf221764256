"""One file of a bag: its topics, and their messages as bytes."""
