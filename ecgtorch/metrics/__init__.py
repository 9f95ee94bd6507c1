"""Scores with their intervals, calibration, and the matching of marks."""
