"""Finding the beats, with each lead's quality and the time without beats."""
