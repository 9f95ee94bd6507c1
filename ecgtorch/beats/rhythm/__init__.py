"""The rhythm through time."""
