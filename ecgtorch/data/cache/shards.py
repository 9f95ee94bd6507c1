"""A shard holds some records: their examples in ``NAME.examples``, and what is known of each in ``NAME.npz``.

The index is written last, so a shard exists whole or not at all. An example is a scale per channel and then 16-bit
counts, or else plain float32.
"""

import hashlib
import json
import os
import secrets
import stat
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.files.atomic import staged

_LARGEST_COUNT, _GAP = 32767, -32768
# In mV. A record is kept in 16 bits if no step is larger, which is half of what the finest recorders resolve.
_LARGEST_STEP = 0.0005


class Stored(NamedTuple):
    """One record of a shard. One that gave no example has a ``cause``."""

    key: int
    files: list[str]
    stamp: int
    cause: str = ""
    content: bytes = b""
    is_wide: bool = False
    times: np.ndarray = np.zeros(0)
    hash: str = ""
    seconds: float = 0.0


def number_of(text: str) -> int:
    """A hash of 64 bits."""
    return int.from_bytes(hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest())


def _state(file: str) -> tuple[Any, ...]:
    try:
        found, target = os.lstat(file), ""
        if stat.S_ISLNK(found.st_mode):
            found, target = os.stat(file), os.path.realpath(file)  # noqa: PTH116
    except OSError:
        return ()
    return found.st_size, found.st_mtime_ns, target


def files_stamp(files: Sequence[str]) -> int:
    """It changes whenever one of the files does, or comes, or goes."""
    return number_of(repr([_state(file) for file in files])) if files else 0


def example_type(shape: tuple[int, int], is_wide: bool) -> np.dtype:
    return np.dtype(("<f4", shape) if is_wide else [("steps", "<f4", (shape[0], 1)), ("counts", "<i2", shape)])


def packed(signals: np.ndarray) -> tuple[bytes, bool]:
    """The bytes of (example, channel, time), and whether they need 32 bits."""
    gaps = np.isnan(signals)
    known = np.where(gaps, 0, signals) if gaps.any() else signals
    steps = np.abs(known).max(-1, keepdims=True) / _LARGEST_COUNT
    if steps.max() > _LARGEST_STEP:
        return signals.astype("<f4").tobytes(), True
    examples = np.empty(len(signals), example_type(signals.shape[1:], False))
    examples["steps"] = steps
    examples["counts"] = np.rint(known / np.maximum(steps, np.finfo(np.float32).tiny))
    examples["counts"][gaps] = _GAP
    return examples.tobytes(), False


def unpacked(content: np.ndarray, shape: tuple[int, int], is_wide: bool) -> np.ndarray:
    """(example, channel, time) from the examples' bytes."""
    examples = np.frombuffer(content, example_type(shape, is_wide))
    if is_wide:
        return examples
    signals = examples["counts"] * examples["steps"]
    signals[examples["counts"] == _GAP] = np.nan
    return signals


def examples_file(index: Path) -> Path:
    return index.with_suffix(".examples")


def write_shard(folder: Path, records: Sequence[Stored], origin: str) -> None:
    """Names sort by age."""
    index = folder / f"{time.time_ns():020d}-{secrets.token_hex(4)}.npz"
    texts = {"origin": origin, "files": [x.files for x in records], "causes": [x.cause for x in records]}
    arrays: dict[str, Any] = {
        "keys": np.array([x.key for x in records], np.uint64),
        "stamps": np.array([x.stamp for x in records], np.uint64),
        "sizes": np.array([len(x.content) for x in records]),
        "are_wide": np.array([x.is_wide for x in records]),
        "counts": np.array([len(x.times) for x in records]),
        "times": np.concatenate([x.times for x in records]),
        "hashes": np.array([x.hash for x in records], "S16"),
        "seconds": np.array([x.seconds for x in records]),
        "texts": np.frombuffer(json.dumps(texts).encode(), np.uint8),
    }
    with staged(examples_file(index), index, is_result=False) as (content, own_index):
        with content.open("wb") as file:
            file.writelines(record.content for record in records)
        with own_index.open("wb") as file:
            np.savez(file, **arrays)


def read_index(index: Path) -> dict[str, Any] | None:
    """The arrays and texts that :func:`write_shard` stored, or None if the shard is damaged or gone."""
    try:
        with index.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            content = dict(arrays) | json.loads(arrays["texts"].tobytes())
        return content if examples_file(index).stat().st_size == content["sizes"].sum() else None
    except Exception:  # zipfile, NumPy and JSON have many types of error between them.
        return None


def remove_shard(index: Path) -> None:
    index.unlink(missing_ok=True)
    examples_file(index).unlink(missing_ok=True)
