"""What only the flip or only pushing needs."""
