"""Models that follow one heart against its own reference beat."""
