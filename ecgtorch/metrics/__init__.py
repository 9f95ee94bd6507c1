"""Scores with their intervals, calibration, and the matching of marks. Private."""

__all__: list[str] = []
