"""Finding the beats of a recording, marking their waves, measuring them, and cutting them out."""

from ecgtorch.beats.averaging.signal_average import AveragedBeat, average_beats
from ecgtorch.beats.averaging.windows import beat_quality, beat_windows, median_beat
from ecgtorch.beats.detection.one_record import detect_beats, guess_species
from ecgtorch.beats.detection.quality import signal_quality
from ecgtorch.beats.lead_noise import measure_noise
from ecgtorch.beats.types.classification import classify_beats
from ecgtorch.beats.waves.delineation import delineate
from ecgtorch.beats.waves.intervals import measure_intervals

__all__ = [
    "AveragedBeat",
    "average_beats",
    "beat_quality",
    "beat_windows",
    "classify_beats",
    "delineate",
    "detect_beats",
    "guess_species",
    "measure_intervals",
    "measure_noise",
    "median_beat",
    "signal_quality",
]
