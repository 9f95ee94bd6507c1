"""A library of recordings, read once and then searched by the shape of their beats."""

import json
import logging
import os
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.inference.rows import OK
from ecgtorch.inference.search.index_file import Contents, Entry, LeadSet, read_index, real_place, write_index
from ecgtorch.inference.search.neighbours import nearest_sequences
from ecgtorch.inference.shape_distance import ShapeDistanceModel
from ecgtorch.inference.sources import Source
from ecgtorch.io import find_records
from ecgtorch.io.leads import LIMB_LEADS
from ecgtorch.io.reading import locate, stamp_of
from ecgtorch.tensors import check_positive, upload

log = logging.getLogger(__name__)

#: How many records a query is aligned with, unless the search is exact.
SHORTLIST = 1000
NO_MATCH = "no other record of the library has all its leads"
# Queries often have these leads alone, so their features are stored too. Others are worked out from the beats.
_COMMON_LEADS = (LIMB_LEADS, ("I",), ("II",))
#: Rows of the index with their distances, the nearest first.
Neighbours = list[tuple[int, float]]
_CUT_BY = ("fs", "leads", "before", "after", "highpass")


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=str))


class ShapeIndex:
    """The median beats of a library of recordings, with the features that the shape metric compares.

    A new index is empty. :meth:`update` fills it, and :meth:`load` opens a stored one.

    Args:
        model: A shape metric, such as ``load_model("shape-metric")``.
    """

    def __init__(self, model: ShapeDistanceModel) -> None:
        self._model = ShapeDistanceModel._checked(model)
        self._features = dict[LeadSet, Tensor]()
        names = _CUT_BY if model.preprocessing.kind == "median_beat" else (*_CUT_BY, "kind", "window", "tracks")
        self._cut = _as_json({name: getattr(model.preprocessing, name) for name in names})
        self._hold([], torch.zeros(0, *model.preprocessing.shape), {})

    def __len__(self) -> int:
        return len(self._entries)

    @classmethod
    def load(cls, path: PathLike, model: ShapeDistanceModel) -> "ShapeIndex":
        """Open a stored index. If it was made with other weights, its features are worked out again from its beats."""
        index = cls(model)
        stored = read_index(path)
        if stored.cut != index._cut:
            raise EcgError(f"{path}: was made for a model that cuts its beats differently; make a new index")
        index._hold(stored.entries, stored.beats, stored.reading)
        if stored.weights == model._weights_digest():
            index._features = stored.features
        else:
            log.warning("%s: was made with other weights, so searches are slower until it is saved again", path)
        return index

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Store the index as one file, which takes about 5 kB for each record.

        A file that ecgtorch did not write, or that has changed since, is replaced only with ``overwrite``.
        """
        names = self._model.preprocessing.leads
        common = _COMMON_LEADS if self._model.preprocessing.takes_subsets else ()
        wanted = {tuple(name in leads for name in names) for leads in common}
        if len(self):
            own_sets, counts = self._present.unique(dim=0, return_counts=True)
            wanted.add(tuple(own_sets[counts.argmax()].tolist()))
        usable = (leads for leads in sorted(wanted) if any(leads) and len(self._rows_with(leads)))
        features = {leads: self._features_for(leads) for leads in usable}
        weights = self._model._weights_digest()
        write_index(path, Contents(self._entries, self._beats, features, self._cut, self._reading, weights), overwrite)

    def update(self, records: PathLike | Iterable[PathLike], **reading: Any) -> dict[str, str]:
        """Make the index hold exactly these recordings. It reads only those that are new or have changed.

        Args:
            records: One or several files, folders or glob patterns.
            **reading: The keywords of :func:`ecgtorch.read`.

        Returns:
            The reason for each recording that was left out, by its path.
        """
        failures = {}

        def read_beats(paths: list[str]) -> dict[str, tuple[Tensor, str]]:
            found = {}
            for name, record, cause, beat in self._model._stream_beats(paths, reading):
                if record is None or cause:
                    failures[name] = cause
                else:
                    found[name] = beat, "; ".join(record.notes)
            return found

        self._update(find_records(records, reading.get("encoding")), reading, read_beats)
        return failures

    def search(
        self, queries: Source | Iterable[Source], count: int = 5, exact: bool = False, **reading: Any
    ) -> pd.DataFrame:
        """Find each query's nearest recordings, among those that have all its leads. It is never its own neighbour.

        Args:
            queries: One or several files, folders, glob patterns or :class:`Record` objects.
            count: The number of neighbours to find for each query.
            exact: Align a query with every recording, not only with the 1,000 that are nearest without warping.
            **reading: The keywords of :func:`ecgtorch.read`.

        Returns:
            A row per neighbour, with the columns ``record``, ``status``, ``rank``, ``neighbour``, ``distance`` and
            ``note``. A query that has no neighbours gets one row, whose status says why.
        """
        check_positive(count=count)
        outcomes = list(self._model._stream_beats(queries, reading))
        usable = [outcome for outcome in outcomes if not outcome.cause]
        found = iter(self._neighbours([(outcome.name, outcome.result) for outcome in usable], count, exact))
        rows: list[tuple] = []
        for name, record, cause, _ in outcomes:
            neighbours = None if cause else next(found)
            if record is None or not neighbours:
                rows.append((name, cause or NO_MATCH, None, None, None, ""))
                continue
            for rank, (row, distance) in enumerate(neighbours, 1):
                path = self._entries[row].path
                doubt = self._doubt_about(row)
                notes = [*record.notes, f"{path}: {doubt}"] if doubt else record.notes
                rows.append((name, OK, rank, path, distance, "; ".join(notes)))
        table = pd.DataFrame(rows, columns=["record", "status", "rank", "neighbour", "distance", "note"])
        return table.astype({"rank": "Int64", "distance": float})

    def _update(
        self,
        paths: list[str],
        reading: dict[str, Any],
        read_beats: Callable[[list[str]], dict[str, tuple[Tensor, str]]],
    ) -> None:
        """``read_beats`` gives the beat and the note of each path that has a beat."""
        reading = _as_json({name: value for name, value in reading.items() if value is not None})
        known = {real_place(entry.path): row for row, entry in enumerate(self._entries) if reading == self._reading}
        # Stamped before they are read, so that a change from now on counts as one.
        stamps = {path: stamp_of(path) for path in paths}
        found = {}
        for path in paths:
            row = known.get(real_place(path))
            if row is not None and self._entries[row].stamp == stamps[path]:
                found[path] = self._beats[row], self._entries[row].note
        found |= read_beats([path for path in paths if path not in found])
        entries = [Entry(path, stamps[path], found[path][1]) for path in paths if path in found]
        beats = torch.stack([found[entry.path][0] for entry in entries]) if entries else self._beats[:0]
        if not torch.equal(beats, self._beats):
            self._features = {}
        self._hold(entries, beats, reading)

    def _hold(self, entries: list[Entry], beats: Tensor, reading: dict[str, Any]) -> None:
        self._entries = entries
        self._beats = beats
        self._reading = reading
        # Every search asks which leads the records have, and finding out reads all their beats.
        self._present = beats.any(-1)

    def _rows_with(self, leads: LeadSet) -> Tensor:
        return self._present[:, torch.tensor(leads)].all(-1).nonzero()[:, 0]

    def _features_for(self, leads: LeadSet) -> Tensor:
        """Of the records that have these leads, as if they had no others."""
        if leads not in self._features:
            beats = self._beats[self._rows_with(leads)].mul_(torch.tensor(leads)[:, None])
            self._features[leads] = self._model._in_batches(self._model.network, beats)
        return self._features[leads]

    def _neighbours(self, queries: list[tuple[str, Tensor]], count: int, exact: bool) -> list[Neighbours | None]:
        """For each name and beat, its neighbours, or None if no record has its leads."""
        model = self._model
        found = dict[int, Neighbours]()
        groups = dict[LeadSet, list[int]]()
        for number, (_, beat) in enumerate(queries):
            groups.setdefault(tuple(beat.any(-1).tolist()), []).append(number)
        for leads, numbers in groups.items():
            rows = self._rows_with(leads)
            if len(rows) == 0:
                continue
            own = model._in_batches(model.network, torch.stack([queries[number][1] for number in numbers]))
            library = upload(self._features_for(leads), model.device)
            shortlist = None if exact else SHORTLIST
            # One more, in case the query is in the library.
            distances, places = nearest_sequences(own, library, model.network.matcher, count + 1, shortlist)
            for number, near, apart in zip(numbers, rows[places].tolist(), distances.tolist(), strict=True):
                itself = os.path.realpath(locate(queries[number][0]))
                pairs = zip(near, apart, strict=True)
                found[number] = [pair for pair in pairs if self._file_of(pair[0]) != itself]
        return [found[number][:count] if number in found else None for number in range(len(queries))]

    def _file_of(self, row: int) -> str:
        return os.path.realpath(locate(self._entries[row].path))

    def _doubt_about(self, row: int) -> str:
        entry = self._entries[row]
        return entry.note if stamp_of(entry.path) == entry.stamp else "has changed or moved since it was indexed"
