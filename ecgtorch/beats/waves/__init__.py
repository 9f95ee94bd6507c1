"""The bounds of each beat's waves, and the intervals between them."""
