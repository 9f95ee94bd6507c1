"""What the shipped ``encoder`` learns from."""
