"""Models that say when: of intervals, and of a label for each beat."""
