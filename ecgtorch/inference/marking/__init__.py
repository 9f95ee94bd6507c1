"""Models that mark beats, waves and types of beat."""
