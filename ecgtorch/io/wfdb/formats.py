"""The ways in which WFDB's signal files pack their samples, as signal(5) of its guide defines them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Packing(NamedTuple):
    """``unpack`` turns blocks of ``size`` bytes into ``samples`` counts each. The lowest of ``bits`` marks a gap."""

    size: int
    samples: int
    bits: int
    unpack: Callable[[bytes], np.ndarray]


def _signed(values: np.ndarray, bits: int) -> np.ndarray:
    """Read the lowest ``bits`` of each value as a number in two's complement."""
    sign = 1 << (bits - 1)
    mask = (1 << bits) - 1
    return ((values & mask) ^ sign) - sign


def unpack_24_bits(data: bytes | np.ndarray) -> np.ndarray:
    low, middle, high = np.frombuffer(data, np.uint8).reshape(-1, 3).T.astype(np.int32)
    return _signed(low | middle << 8 | high << 16, 24)


def _unpack_212(data: bytes) -> np.ndarray:
    first, shared, second = np.frombuffer(data, np.uint8).reshape(-1, 3).T.astype(np.int16)
    return _signed(np.stack([first | shared << 8, second | shared >> 4 << 8], 1).ravel(), 12)


def _unpack_310(data: bytes) -> np.ndarray:
    first, second = np.frombuffer(data, "<u2").reshape(-1, 2).T.astype(np.int32)
    return _signed(np.stack([first >> 1, second >> 1, first >> 11 | second >> 11 << 5], 1).ravel(), 10)


def _unpack_311(data: bytes) -> np.ndarray:
    words = np.frombuffer(data, "<i4")
    return _signed(np.stack([words, words >> 10, words >> 20], 1).ravel(), 10)


#: Format 8 holds the differences between samples, and has no mark for a gap.
DIFFERENCES = 8
PACKINGS = {
    DIFFERENCES: Packing(1, 1, 8, lambda data: np.frombuffer(data, np.int8)),
    16: Packing(2, 1, 16, lambda data: np.frombuffer(data, "<i2")),
    24: Packing(3, 1, 24, unpack_24_bits),
    32: Packing(4, 1, 32, lambda data: np.frombuffer(data, "<i4")),
    61: Packing(2, 1, 16, lambda data: np.frombuffer(data, ">i2")),
    80: Packing(1, 1, 8, lambda data: (np.frombuffer(data, np.uint8) ^ 0x80).view(np.int8)),
    160: Packing(2, 1, 16, lambda data: (np.frombuffer(data, "<u2") ^ 0x8000).view(np.int16)),
    212: Packing(3, 2, 12, _unpack_212),
    310: Packing(4, 3, 10, _unpack_310),
    311: Packing(4, 3, 10, _unpack_311),
}
FLAC_BITS = {508: 8, 516: 16, 524: 24}
#: A signal that has no samples.
NULL = 0
