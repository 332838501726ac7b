"""Graph files: reading, extending and checking them."""
