"""Finding the recordings whose beats are most alike."""
