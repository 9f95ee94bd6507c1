"""Examples that are read when they are asked for, so that they need not fit into memory."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from ecgtorch.data.cache.shards import example_type, unpacked
from ecgtorch.errors import EcgError

# Examples that take more bytes than this may not all be in memory.
_ANNOUNCED_FROM = 1 << 28


@dataclass(frozen=True)
class InShards:
    """Reads examples by their numbers. Each lies in one of the ``files``, at an offset in bytes."""

    files: list[str]
    file: np.ndarray
    offset: np.ndarray
    is_wide: np.ndarray
    shape: tuple[int, int]

    def _by_file(self, rows: np.ndarray) -> Iterator[tuple[BinaryIO, list[tuple[int, int]]]]:
        """Each file, with the places among ``rows`` and the offsets of its examples. Only one is open at a time."""
        wanted: dict[int, list[tuple[int, int]]] = {}
        for place, (number, offset) in enumerate(
            zip(self.file[rows].tolist(), self.offset[rows].tolist(), strict=True)
        ):
            wanted.setdefault(number, []).append((place, offset))
        for number, places in wanted.items():
            try:
                with open(self.files[number], "rb", buffering=0) as file:  # noqa: PTH123
                    yield file, places
            except FileNotFoundError as error:
                raise EcgError(f"{error.filename}: has left the cache; the same command prepares it again") from error

    def _read(self, rows: np.ndarray, is_wide: bool) -> np.ndarray:
        size = example_type(self.shape, is_wide).itemsize
        # A disk that is told of all at once reads them side by side, which keeps a shuffled order fast.
        if hasattr(os, "posix_fadvise") and size * len(self.file) > _ANNOUNCED_FROM:
            for file, places in self._by_file(rows):
                for _, offset in places:
                    os.posix_fadvise(file.fileno(), offset, size, os.POSIX_FADV_WILLNEED)
        content = np.empty((len(rows), size), np.uint8)
        for file, places in self._by_file(rows):
            for place, offset in places:
                file.seek(offset)
                file.readinto(content[place])  # type: ignore[attr-defined]
        return unpacked(content, self.shape, is_wide)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        is_wide = self.is_wide[rows]
        if not is_wide.any():
            return self._read(rows, False)
        signals = np.empty((len(rows), *self.shape), np.float32)
        signals[is_wide], signals[~is_wide] = self._read(rows[is_wide], True), self._read(rows[~is_wide], False)
        return signals


@dataclass(frozen=True)
class WithReferences:
    """Gives each example the second half of the channels of the one that holds its subject's reference beat."""

    read: Callable[[np.ndarray], np.ndarray]
    references: np.ndarray

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        signals = self.read(rows)
        leads = signals.shape[1] // 2
        signals[:, leads:] = self.read(self.references[rows])[:, leads:]
        return signals


@dataclass(frozen=True)
class Signals:
    """Like an array (example, channel, time) that cannot be changed. Indexing it reads those examples."""

    read: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, int, int]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        chosen, *within = index if isinstance(index, tuple) else (index,)
        if np.ndim(chosen) == 0 and not isinstance(chosen, slice):
            return self.read(np.array([range(len(self))[chosen]]))[0, *within]
        rows = np.arange(*chosen.indices(len(self))) if isinstance(chosen, slice) else np.asarray(chosen)
        return self.read(np.flatnonzero(rows) if rows.dtype == bool else rows)[:, *within]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)
