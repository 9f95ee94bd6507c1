"""What a file may ask for. Each reader checks here before it allocates; docs/data.md states the limits."""

import os
from pathlib import Path

from ecgtorch.errors import EcgError

MAX_CHANNELS = 512
# Twelve leads at 1 kHz for a week are 7.3e9 samples.
MAX_SAMPLES = 2**33
# Of all signals in one frame of a WFDB file.
MAX_FRAME_SAMPLES = 2**16
# Under 20 Hz no QRS complex is left, and resampling to a model's rate would multiply the size without bound.
SLOWEST_HZ, FASTEST_HZ = 20.0, 200_000.0
# One input of a model: 46 minutes of twelve leads at 500 Hz.
MAX_EXAMPLE_SAMPLES = 2**24
# Each beat gets a copy of its window.
MAX_BEAT_SECONDS = 60
# Any file may fill this much memory, which is 37 hours of one lead at 500 Hz.
_ALLOWANCE_MB = 256
# Beyond that it must hold a byte for this many. Real recordings are packed tenfold, or a hundredfold with loss.
_LARGEST_EXPANSION = 256
_ALLOWANCE_VARIABLE = "ECGTORCH_ALLOWANCE_MB"
_SAMPLE_BYTES, _MB = 4, 2**20


def _allowed_bytes(stored: int) -> int:
    allowance = os.environ.get(_ALLOWANCE_VARIABLE) or str(_ALLOWANCE_MB)
    if not allowance.isdecimal():
        raise EcgError(f"{_ALLOWANCE_VARIABLE} must be a whole number, got {allowance!r}")
    return int(allowance) * _MB + _LARGEST_EXPANSION * stored


def check_memory(wanted: float, stored: int) -> None:
    """Refuse to fill ``wanted`` bytes of memory from files of ``stored`` bytes, if that is out of all proportion."""
    if wanted <= _LARGEST_EXPANSION * stored:
        return
    allowed = _allowed_bytes(stored)
    if wanted > allowed:
        raise EcgError(
            f"holds {stored:,} bytes but asks for {int(wanted) // _MB:,} MB or more; the limit for a file of this size "
            f"is {allowed // _MB:,} MB. If it is sound, set {_ALLOWANCE_VARIABLE} to the MB that it needs"
        )


def check_channels(channels: int) -> None:
    if channels > MAX_CHANNELS:
        raise EcgError(f"declares {channels} channels; the limit is {MAX_CHANNELS}")


def check_frame(samples: int) -> None:
    if samples > MAX_FRAME_SAMPLES:
        raise EcgError(f"declares {samples} samples a frame; the limit is {MAX_FRAME_SAMPLES}")


def check_size(channels: int, samples_per_channel: float, stored: int) -> None:
    check_channels(channels)
    if channels * samples_per_channel > MAX_SAMPLES:
        raise EcgError(f"declares more samples than the limit of {MAX_SAMPLES:,}")
    check_memory(_SAMPLE_BYTES * channels * samples_per_channel, stored)


def is_ecg_rate(fs: float) -> bool:
    return SLOWEST_HZ <= fs <= FASTEST_HZ


def check_ecg_rate(fs: float, advice: str = "") -> float:
    if not is_ecg_rate(fs):
        limits = f"the limits of {SLOWEST_HZ:g} to {FASTEST_HZ:g} Hz"
        raise EcgError(f"a sampling rate (fs) of {fs:g} Hz is outside {limits}{advice}")
    return fs


def check_example(channels: int, samples: float, what: str = "one input") -> None:
    if not channels * samples <= MAX_EXAMPLE_SAMPLES:
        raise EcgError(f"{what} would span {channels * samples:.3g} samples; the limit is {MAX_EXAMPLE_SAMPLES:,}")


def check_beat_window(seconds: float) -> None:
    if seconds > MAX_BEAT_SECONDS:
        raise EcgError(f"the window around a beat would last {seconds:g} s; the limit is {MAX_BEAT_SECONDS} s")


class Budget:
    """Counts the bytes that a file has asked for so far."""

    def __init__(self, path: Path) -> None:
        self.stored = path.stat().st_size
        self.spent = 0

    def spend(self, size: int) -> None:
        self.spent += size
        check_memory(self.spent, self.stored)
