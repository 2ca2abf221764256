"""Scripts that make what the repository holds: pages, pictures, stored data and weights."""
