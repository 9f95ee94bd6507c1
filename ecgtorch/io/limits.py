"""Sizes beyond which a file is refused before anything is allocated for it."""

from ecgtorch.errors import EcgError

MAX_CHANNELS = 512
# Twelve leads at 1 kHz for a week are 7.3e9 samples.
MAX_SAMPLES = 2**33


def check_size(channels: int, samples_per_channel: float) -> None:
    if channels > MAX_CHANNELS:
        raise EcgError(f"declares {channels} channels; the limit is {MAX_CHANNELS}")
    if channels * samples_per_channel > MAX_SAMPLES:
        raise EcgError(f"declares {channels * samples_per_channel:.3g} samples; the limit is {MAX_SAMPLES:.3g}")
