"""The ``.ecgz`` file: a versioned, checksummed container of coded blocks. docs/compression.md describes it."""

import json
import lzma
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel, Hints, Recording, loader
from ecgtorch.io.ecgz.blocks import MAP_STEP, Numbers, decode_block, encode_block
from ecgtorch.io.limits import check_memory, check_size

if TYPE_CHECKING:
    from ecgtorch.io.long_record import AnyRecord

FORMAT_VERSION = 1
_MAGIC = b"ECGZ"
# A file begins with that mark, its format version and its size in bytes.
_PREFIX = struct.Struct("<4sHQ")
# The length before each section, and the checksum at the end.
_WORD = struct.Struct("<I")
# The samples of each lead that are coded together.
_BLOCK = 1 << 16
# The wavelet transform halves the rate until it is about this many Hz, but at most this many times.
_COARSEST_RATE, _MOST_LEVELS = 4, 10
_FILTERS = [{"id": lzma.FILTER_LZMA2, "dict_size": 1 << 20, "lc": 1, "lp": 0, "pb": 0, "nice_len": 273}]
# Each byte of a block becomes a 64-bit number, in several copies.
_BYTES_TO_DECODE_ONE = 32
_SMALLEST_PRD, _LARGEST_PRD = 0.01, 100.0
# Leaves room for rounding to float32, and to the counts of a WFDB file.
_MARGIN = 0.996


def _to_bytes(values: np.ndarray) -> bytes:
    """Zigzag, then seven bits a byte, low bits first, with the top bit set on all but a number's last."""
    unsigned = ((values << 1) ^ (values >> 63)).astype(np.uint64)
    most_bytes = max(1, math.ceil(int(unsigned.max()).bit_length() / 7))
    groups = unsigned[:, None] >> np.arange(0, 7 * most_bytes, 7, dtype=np.uint64)
    used = (groups > 0) | (np.arange(most_bytes) == 0)
    coded = (groups & np.uint64(127)) + np.uint64(128) * (groups > 127)
    return coded[used].astype(np.uint8).tobytes()


def _from_bytes(data: bytes) -> np.ndarray:
    raw = np.frombuffer(data, np.uint8).astype(np.int64)
    ends = np.flatnonzero(raw < 128) + 1
    sizes = np.diff(ends, prepend=0)
    if len(ends) == 0 or ends[-1] != len(raw) or sizes.max() > 8:
        raise EcgError("a block holds a broken number")
    starts = ends - sizes
    place_in_number = np.arange(len(raw)) - np.repeat(starts, sizes)
    unsigned = np.add.reduceat((raw & 127) << (7 * place_in_number), starts)
    return (unsigned >> 1) ^ -(unsigned & 1)


def _section(content: bytes) -> bytes:
    packed = lzma.compress(content, lzma.FORMAT_RAW, filters=_FILTERS)
    return _WORD.pack(len(packed)) + packed


def check_prd(prd: float) -> None:
    if not _SMALLEST_PRD <= prd <= _LARGEST_PRD:
        raise EcgError(f"prd must be from {_SMALLEST_PRD:g} to {_LARGEST_PRD:g} per cent, got {prd:g}")


def encode(record: "AnyRecord", prd: float, kinds: np.ndarray) -> bytes:
    """``kinds`` is 0 to 3 for each sample: no wave, P, QRS or T."""
    check_prd(prd)
    levels = min(max(round(math.log2(record.fs / _COARSEST_RATE)), 1), _MOST_LEVELS)
    if not len(kinds):
        raise EcgError(f"{record.name}: holds no samples")
    about = {
        "fs": record.fs,
        "leads": record.leads,
        "unit": "mV",
        "samples": len(kinds),
        "levels": levels,
        "prd": prd,
    }
    sections = [_section(json.dumps(about, separators=(",", ":")).encode())]
    for start in range(0, len(kinds), _BLOCK):
        signal = record.crop(start / record.fs, (start + _BLOCK) / record.fs).signal.detach().cpu().numpy()
        own_kinds = kinds[start : start + _BLOCK : MAP_STEP]
        numbers = encode_block(signal, own_kinds, levels, _MARGIN * prd / 100)
        sections.append(_section(_to_bytes(numbers)))
    size = _PREFIX.size + sum(map(len, sections)) + _WORD.size
    body = _PREFIX.pack(_MAGIC, FORMAT_VERSION, size) + b"".join(sections)
    return body + _WORD.pack(zlib.crc32(body))


def _sections(data: bytes) -> Iterator[bytes]:
    if not data or not _MAGIC.startswith(data[:4]):
        raise EcgError("is no .ecgz file")
    if len(data) < _PREFIX.size + _WORD.size:
        raise EcgError(f"is truncated: it has only {len(data)} bytes")
    _, version, size = _PREFIX.unpack_from(data)
    if version > FORMAT_VERSION:
        raise EcgError(f"has format version {version}; upgrade ecgtorch to open it")
    if size != len(data):
        raise EcgError(f"is {'truncated' if size > len(data) else 'damaged'}: it has {len(data)} bytes, not {size}")
    if _WORD.pack(zlib.crc32(data[: -_WORD.size])) != data[-_WORD.size :]:
        raise EcgError("is damaged: its checksum is wrong")
    at = _PREFIX.size
    while at < size - _WORD.size:
        (length,) = _WORD.unpack_from(data, at)
        at += _WORD.size
        yield data[at : at + length]
        at += length


def _unpacked(section: bytes, limit: int, stored: int) -> bytes:
    decompressor = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_FILTERS)
    content = decompressor.decompress(section, limit)
    if not decompressor.eof:
        raise EcgError("a block is cut off or too large")
    check_memory(_BYTES_TO_DECODE_ONE * len(content), stored)
    return content


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (lzma.LZMAError, ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        raise EcgError(f"is damaged: {error}") from error


def _described(data: bytes) -> dict[str, Any]:
    sections = list(_sections(data))
    with _as_damage():
        about = json.loads(_unpacked(sections[0], 1 << 20, len(data)))
        leads = len(about["leads"])
        samples = about["samples"]
        levels = about["levels"]
        if (
            -(-samples // _BLOCK) != len(sections) - 1
            or levels not in range(1, _MOST_LEVELS + 1)
            or min(leads, samples) < 1
        ):
            raise EcgError(f"it declares {samples} samples in {levels} levels, but holds {len(sections) - 1} blocks")
        texts = (*about["leads"], about["unit"])
        numbers = (about["fs"], about["prd"])
        if not all(isinstance(text, str) for text in texts) or not all(0 < float(x) == x < math.inf for x in numbers):
            raise EcgError("its description is incomplete")
    return about


def blocks(data: bytes) -> Iterator[np.ndarray]:
    """The signal in consecutive parts (lead, time)."""
    about = _described(data)
    leads, samples, levels = len(about["leads"]), about["samples"], about["levels"]
    for start, section in zip(range(0, samples, _BLOCK), islice(_sections(data), 1, None), strict=True):
        length = min(_BLOCK, samples - start)
        with _as_damage():
            values = _from_bytes(_unpacked(section, 12 * leads * (length + 2**levels + 64), len(data)))
            block = decode_block(Numbers(values), leads, length, levels).astype(np.float32)
        yield block


def decode(data: bytes) -> tuple[np.ndarray, dict[str, Any]]:
    """The signal, and what the file says about it."""
    about = _described(data)
    check_size(len(about["leads"]), about["samples"], len(data))
    with _as_damage():
        signal = np.empty((len(about["leads"]), about["samples"]), np.float32)
    for number, block in enumerate(blocks(data)):
        signal[:, number * _BLOCK : (number + 1) * _BLOCK] = block
    return signal, about


def read_ecgz(path: Path, hints: Hints) -> Recording:
    data = path.read_bytes()
    signal, about = decode(data)
    channels = tuple(Channel(lead, about["unit"], about["fs"], role="lead") for lead in about["leads"])
    return Recording(channels, loader(signal), len(data), has_header=True)
