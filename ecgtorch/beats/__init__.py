"""Finding beats and cutting them out."""

from ecgtorch.beats.detection import detect_beats
from ecgtorch.beats.preprocessing import Examples, Preprocessing
from ecgtorch.beats.windows import beat_quality, beat_windows, median_beat

__all__ = ["Examples", "Preprocessing", "beat_quality", "beat_windows", "detect_beats", "median_beat"]
