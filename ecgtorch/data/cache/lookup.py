"""Finding records in a folder of shards."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.data.cache.shards import examples_file, files_stamp, read_index

_ABSENT = -1


class Found:
    """Where the records with these sorted and distinct ``keys`` lie, as far as their files have not changed since.

    Attributes:
        files: The files of the shards' examples.
        file: For each key its number among those, or −1.
        offset: Where its examples start in that file.
        first_time: Where the times of its examples start in ``times``.
        causes: Why a record gave no example, by the place of its key.
        outdated: The shards that are damaged, or hold only earlier states of these records or of their ``origin``.
    """

    def __init__(self, folder: Path, keys: np.ndarray, origin: str) -> None:
        self.folder, self.keys, self.origin = folder, keys, origin
        self.file = np.full(len(keys), _ABSENT, np.int32)
        self.offset, self.count, self.first_time = np.zeros((3, len(keys)), np.int64)
        self.is_wide, self.seconds, self.hash = (np.zeros(len(keys), kind) for kind in (bool, float, "S16"))
        self.files: list[str] = []
        self.times: list[np.ndarray] = []
        self.causes: dict[int, str] = {}
        self.outdated: list[Path] = []
        self._seen: set[Path] = set()
        self.look()

    @property
    def missing(self) -> np.ndarray:
        """The places of the keys that no shard has."""
        return np.flatnonzero(self.file == _ABSENT)

    def _take(self, path: Path, index: dict[str, Any], rows: np.ndarray, places: np.ndarray) -> None:
        self.file[places] = len(self.files)
        self.offset[places] = (index["sizes"].cumsum() - index["sizes"])[rows]
        self.first_time[places] = (index["counts"].cumsum() - index["counts"])[rows] + sum(map(len, self.times))
        self.count[places], self.is_wide[places] = index["counts"][rows], index["are_wide"][rows]
        self.seconds[places], self.hash[places] = index["seconds"][rows], index["hashes"][rows]
        failed = index["counts"][rows] == 0
        self.causes |= {
            int(place): index["causes"][row] for place, row in zip(places[failed], rows[failed], strict=True)
        }
        self.files.append(str(examples_file(path)))
        self.times.append(index["times"])

    def _search(self, path: Path, index: dict[str, Any]) -> None:
        places = np.searchsorted(self.keys, index["keys"]).clip(max=len(self.keys) - 1)
        is_wanted = self.keys[places] == index["keys"]
        candidates, stamps = np.flatnonzero(is_wanted & (self.file[places] == _ABSENT)), index["stamps"].tolist()
        rows = np.array([row for row in candidates.tolist() if files_stamp(index["files"][row]) == stamps[row]], int)
        if len(rows):
            self._take(path, index, rows, places[rows])
        elif is_wanted.all() or (self.origin and index["origin"] == self.origin):
            self.outdated.append(path)

    def look(self) -> None:
        """Search the shards that have come since the last look, the newest first."""
        for path in sorted(set(self.folder.glob("*.npz")) - self._seen, reverse=True):
            self._seen.add(path)
            if index := read_index(path):
                self._search(path, index)
            else:
                self.outdated.append(path)
