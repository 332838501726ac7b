"""A plan, its file formats, and the cache."""
