"""Training data for an ischemia monitor: a heart's mean beats through time, each beside a reference beat."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ecgtorch.beats.averaging.windows import window_offsets
from ecgtorch.data.databases.episodes import (
    STRETCHES_FOLDER,
    WINDOWS_FILE,
    EpisodeRecord,
    SubjectWindows,
    edb_records,
    ltstdb_records,
    ltstdb_windows,
    own_episode_records,
    qtdb_episode_records,
)
from ecgtorch.data.databases.physionet import default_root
from ecgtorch.data.drawing import DrawnData, Mixture
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.pairs import COURSE_ROWS, Pairing, as_course
from ecgtorch.recipes.ischemia_monitor import excerpts
from ecgtorch.recipes.ischemia_monitor.tracks import ANY, ISCHEMIC, RATE_RELATED, Track, beats_of_ptbxl, of_record
from ecgtorch.tensors import constant

log = logging.getLogger(__name__)

_DESCRIPTIONS = {
    "qtdb": "QT Database excerpts",
    "edb": "European ST-T Database",
    "ltstdb": "Long-Term ST Database",
    "own": "records with ST episodes",
}
# The target of each kind of preprocessing.
_TARGETS = {"course": "intervals", "pairs": "binary"}
# The shares of the real examples that are cut around each kind of episode. The rest lie anywhere. About half of
# all single pairs are then ischemic, so that their network can decide at 0.5.
_SHARES = {"course": {ISCHEMIC: 0.4, RATE_RELATED: 0.2}, "pairs": {ISCHEMIC: 0.75, RATE_RELATED: 0.1}}


class _Choice(NamedTuple):
    """An example is cut around a row of this ``kind`` in one of the ``tracks``."""

    tracks: list[Track]
    kind: str = ANY
    gets_changes: bool = False


def _beat_times(fs: float, before: float, after: float) -> Tensor:
    return window_offsets(fs, before, after) / fs


class PairData(DrawnData):
    """Training data for an ischemia monitor, from records with marked ST episodes.

    An example is one lead's mean beats beside a reference from outside the episodes: 43 minutes of them with the
    preprocessing kind ``course``, or one with ``pairs``. Each subject with episodes gives an equal share of those.

    A share of the examples is simulated. They take on the beat of a PTB-XL record, and get ischemia, exertion, an axis
    shift, another conduction, drift or noise.

    Args:
        database: ``"qtdb"``, ``"edb"``, ``"ltstdb"``, or ``"own"`` for any folder of annotated WFDB records.
        root: Its folder; by default that of the database under ``ECGTORCH_DATA``.
        annotations: The suffix of the annotation files, for ``ltstdb`` and ``own``.
        first_signal: For ``own``, the number by which those files name a record's first lead.
        windows: The file of Long-Term ST windows, which are split like the records and only scored. True looks for it
            under ``ECGTORCH_DATA``.
        ptbxl: The folder of PTB-XL, or False to do without it.
        simulated: The share of the examples that is simulated.
        stretches: A folder of Long-Term ST stretches, which are used like the records. True looks for it under
            ``ECGTORCH_DATA``.
        **options: The keywords of :class:`DrawnData`.
    """

    provides = "episodes"
    drawn_target = "binary"
    drawn_labels = ("ischemia",)

    def __init__(
        self,
        database: str = "qtdb",
        root: PathLike | None = None,
        annotations: str = "stb",
        first_signal: int = 0,
        windows: PathLike | bool = False,
        ptbxl: PathLike | bool | None = None,
        simulated: float = 0.4,
        stretches: PathLike | bool = False,
        *,
        preprocessing: Preprocessing,
        target: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(preprocessing=preprocessing, target=target or _TARGETS.get(preprocessing.kind), **options)
        if database not in _DESCRIPTIONS:
            raise EcgError(f"database must be one of {', '.join(_DESCRIPTIONS)}; got {database!r}")
        if not isinstance(simulated, int | float) or not 0 <= simulated < 1:
            raise EcgError(f"simulated must be a share from 0 to under 1, got {simulated!r}")
        self.database = database
        self.root = root
        self.suffix = annotations
        self.first_signal = first_signal
        self.windows = windows
        self.ptbxl = ptbxl
        self.simulated = simulated
        self.stretches = stretches
        self._tracks = dict[str, list[Track]]()
        extracts = [name for name in ("stretches", "windows") if self._extracts[name]]
        self.description = _DESCRIPTIONS[database] + f", with Long-Term ST {' and '.join(extracts)}" * bool(extracts)

    def _extract(self, name: str, given: PathLike | bool, usual: str) -> PathLike | None:
        if not isinstance(given, bool):
            return given
        path = default_root() / "ltstdb" / usual
        if given and not path.exists():
            self.notes.append(f"Without the Long-Term ST {name}, which benchmarks/extract_ltstdb.py writes.")
        return path if given and path.exists() else None

    @cached_property
    def _extracts(self) -> dict[str, PathLike | None]:
        return {
            "stretches": self._extract("stretches", self.stretches, STRETCHES_FOLDER),
            "windows": self._extract("windows", self.windows, WINDOWS_FILE),
        }

    @cached_property
    def pairing(self) -> Pairing:
        return Pairing(self.preprocessing)

    def check_settings(self) -> None:
        if _TARGETS.get(self.preprocessing.kind) != self.target or len(self.labels) != 1:
            raise EcgError("records with ST episodes go with an ischemia monitor, such as experiment=ischemia_monitor")

    def list_entries(self) -> list[Entry]:
        loaders = {
            "qtdb": lambda: qtdb_episode_records(self.root),
            "edb": lambda: edb_records(self.root),
            "ltstdb": lambda: ltstdb_records(self.root, self.suffix),
            "own": lambda: own_episode_records(self.root, self.suffix, self.first_signal),
        }
        stretches, windows = self._extracts["stretches"], self._extracts["windows"]
        records = [*loaders[self.database](), *(ltstdb_records(stretches, "sta") if stretches else [])]
        items: list[Any] = [*filter(self._is_readable, records), *(ltstdb_windows(windows) if windows else [])]
        # These subjects are named after their database, so they are known again in its excerpts.
        entries = (Entry.of_annotated(item, item.subject) for item in items)
        return [replace(entry, spans=np.pad(entry.annotations.spans, ((0, 0), (0, 1)))) for entry in entries]

    def _is_readable(self, item: EpisodeRecord) -> bool:
        try:
            return bool(item.hash)  # Hashing reads it.
        except EcgError as error:
            self.notes.append(f"Left out {error}")
            log.warning(self.notes[-1])
            return False

    def _tracks_in(self, item: EpisodeRecord | SubjectWindows) -> list[Track]:
        if isinstance(item, EpisodeRecord) and item.name not in self._tracks:
            self._tracks[item.name] = of_record(item, self.pairing, self.preprocessing.window)
        return self._tracks.get(item.name, [])

    @cached_property
    def _by_subject(self) -> Iterable[list[Track]]:
        subjects = dict[str, list[Track]]()
        for item in self.annotations("train"):
            subjects.setdefault(item.subject, []).extend(self._tracks_in(item))
        return list(subjects.values())

    def _choices(self, kind: str, gets_changes: bool = False) -> list[_Choice]:
        """One for each training subject that has rows of this kind."""
        groups = ([track for track in tracks if len(track.rows[kind])] for tracks in self._by_subject)
        return [_Choice(tracks, kind, gets_changes) for tracks in groups if tracks]

    @cached_property
    def _other_beats(self) -> np.ndarray:
        """(beat, time + 1), for the simulated examples."""
        beats = [track.sides[track.controls[0]] for tracks in self._by_subject for track in tracks]
        if self.ptbxl is not False and self.simulated:
            root, seconds = None if self.ptbxl is True else self.ptbxl, self.preprocessing.window
            beats += self.optional(lambda folder: beats_of_ptbxl(folder, self.pairing, seconds), root, "ptb-xl")
        return np.stack(beats)

    def further_records(self) -> Mixture:
        shares = _SHARES[self.preprocessing.kind]
        real = [((1 - self.simulated) * share, self._choices(kind)) for kind, share in shares.items()]
        _ = self._other_beats  # Found now, or each process that cuts examples would read PTB-XL again.
        return [*real, (self.simulated, self._choices(ANY, gets_changes=True))]

    def track(self, item: Any) -> _Choice | None:
        choice = item if isinstance(item, _Choice) else _Choice(self._tracks_in(item))
        # A record that is all one episode, or all noise, has no reference.
        return choice if choice.tracks else None

    def check_trainable(self) -> None:
        """Raise an :class:`EcgError` if a set is empty, or if no training record has a clean beat in an episode."""
        super().check_trainable()
        if not self._choices(ISCHEMIC):
            raise EcgError(
                f"{self.description}: no training record has an ischemic episode, so there is nothing to learn. Check "
                "the annotations and data.annotations, which is their suffix"
            )

    @property
    def _is_course(self) -> bool:
        return self.preprocessing.kind == "course"

    def cut(self, track: Any, rng: np.random.Generator) -> dict[str, np.ndarray]:
        counts = np.cumsum([len(own.rows[track.kind]) for own in track.tracks])
        own = track.tracks[np.searchsorted(counts, rng.integers(counts[-1]), "right")]
        others = self._other_beats[rng.integers(len(self._other_beats), size=2)]
        rows = COURSE_ROWS if self._is_course else 1
        return excerpts.cut(own, rng.choice(own.rows[track.kind]), rows, others, track.gets_changes, rng)

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        settings = self.preprocessing
        times = constant(_beat_times, settings.fs, settings.before, settings.after, like=excerpt)
        own, reference, clarity, target = excerpts.varied(excerpt, marks, choices, times)
        if self._is_course:
            return as_course(own, reference, clarity), target[:, None]
        return self.pairing(own, reference)[:, 0], target
