"""Finding the beats of a recording, marking their waves, measuring them, and cutting them out."""

from ecgtorch._moved import moved_from
from ecgtorch.beats.averaging import AveragedBeat, average_beats
from ecgtorch.beats.classification import classify_beats
from ecgtorch.beats.delineation import delineate
from ecgtorch.beats.detection import detect_beats, guess_species
from ecgtorch.beats.intervals import measure_intervals
from ecgtorch.beats.lead_figures import signal_quality
from ecgtorch.beats.windows import beat_quality, beat_windows, median_beat

__all__ = [
    "AveragedBeat",
    "Examples",
    "Preprocessing",
    "average_beats",
    "beat_quality",
    "beat_windows",
    "classify_beats",
    "delineate",
    "detect_beats",
    "guess_species",
    "measure_intervals",
    "median_beat",
    "signal_quality",
]

__getattr__ = moved_from(__name__)
