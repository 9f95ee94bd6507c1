"""Training data for the ischemia monitor: pairs of a mean beat and a reference beat of the same heart."""

import logging
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.data.databases.episodes import (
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
from ecgtorch.preprocessing.pairs import Pairing
from ecgtorch.recipes.ischemia_monitor import tracks as pair_tracks
from ecgtorch.recipes.ischemia_monitor.injection import (
    HARMLESS_DRAWS,
    INJURY_DRAWS,
    NOISE_DRAWS,
    with_harmless_changes,
    with_injury,
    with_noise,
)
from ecgtorch.recipes.ischemia_monitor.tracks import PairTrack

log = logging.getLogger(__name__)

_DESCRIPTIONS = {
    "qtdb": "QT Database excerpts",
    "edb": "European ST-T Database",
    "ltstdb": "Long-Term ST Database",
    "own": "records with ST episodes",
}
# A reference is the mean of up to this many rows outside episodes, from this many such rows to either side.
_MOST_REFERENCE_ROWS, _REFERENCE_REACH = 24, 360
# The share of a record's pairs that is ischemic, if it has any. It is over half, since many records have none.
_ISCHEMIC_SHARE = 0.65
# The share of the beats that is a mean of three rows, as in monitoring.
_SMOOTHED_SHARE = 0.6
# The share of the pairs that is turned upside down.
_FLIPPED_SHARE = 0.15
# Of the simulated pairs: changes to these records, changes to PTB-XL, and simulated hearts.
_SIMULATED_SHARES = (0.23, 0.65, 0.12)
# Both beats of a pair get the same random gain, whose log is at most this far from 0.
_LARGEST_LOG_GAIN = 0.15
# How many random numbers a pair takes: for that gain, for the graft of another heart, and for the simulated changes.
_DRAWS = (1, 1, HARMLESS_DRAWS, INJURY_DRAWS, NOISE_DRAWS)


class PairData(DrawnData):
    """Training data for an ischemia monitor, from records with marked ST episodes.

    An example is a pair in one lead: a mean beat, and a reference that is the mean of beats outside episodes.

    A share of the pairs is simulated: an ST shift, or a harmless change, is added to a real beat. Those beats come from
    the same records and from PTB-XL. Simulated human and rabbit hearts add a few more.

    Args:
        database: ``"qtdb"``, ``"edb"``, ``"ltstdb"``, or ``"own"`` for any folder of annotated WFDB records.
        root: Its folder; by default that of the database under ``ECGTORCH_DATA``.
        annotations: The suffix of the annotation files, for ``ltstdb`` and ``own``.
        first_signal: For ``own``, the number by which those files name a record's first lead.
        windows: The file of Long-Term ST windows, which are split and scored like the records. True looks for it under
            ``ECGTORCH_DATA``.
        ptbxl: The folder of PTB-XL, or False to do without it.
        simulated: The share of the pairs that is simulated.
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
        simulated: float = 0.5,
        **options: Any,
    ) -> None:
        super().__init__(**options)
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
        self._tracks = dict[str, PairTrack]()
        self.description = _DESCRIPTIONS[database] + (" and Long-Term ST windows" if self._windows else "")

    @cached_property
    def _windows(self) -> list[SubjectWindows]:
        if not isinstance(self.windows, bool):
            return ltstdb_windows(self.windows)
        path = default_root() / "ltstdb" / WINDOWS_FILE
        if self.windows and not path.is_file():
            self.notes.append("Without the Long-Term ST windows, which benchmarks/extract_ltstdb.py writes.")
        return ltstdb_windows(path) if self.windows and path.is_file() else []

    @cached_property
    def pairing(self) -> Pairing:
        return Pairing(self.preprocessing)

    def check_settings(self) -> None:
        if self.preprocessing.kind != "pairs" or self.target != "binary" or len(self.labels) != 1:
            raise EcgError("records with ST episodes go with an ischemia monitor, such as experiment=ischemia_monitor")

    def list_entries(self) -> list[Entry]:
        loaders = {
            "qtdb": lambda: qtdb_episode_records(self.root),
            "edb": lambda: edb_records(self.root),
            "ltstdb": lambda: ltstdb_records(self.root, self.suffix),
            "own": lambda: own_episode_records(self.root, self.suffix, self.first_signal),
        }
        items: list[Any] = [*filter(self._is_readable, loaders[self.database]()), *self._windows]
        # These subjects are named after their database, so they are known again in its excerpts.
        return [Entry.of_annotated(item, item.subject) for item in items]

    def _is_readable(self, item: EpisodeRecord) -> bool:
        try:
            return bool(item.hash)  # Hashing reads it.
        except EcgError as error:
            self.notes.append(f"Left out {error}")
            log.warning(self.notes[-1])
            return False

    @cached_property
    def _carriers(self) -> list[PairTrack]:
        if self.ptbxl is False or not self.simulated:
            return []
        root = None if self.ptbxl is True else self.ptbxl
        seconds = self.preprocessing.window
        return self.optional(lambda folder: pair_tracks.of_ptbxl(folder, seconds), root, "ptb-xl")

    @cached_property
    def _hearts(self) -> list[PairTrack]:
        return pair_tracks.of_simulated_hearts(self.preprocessing.window) if self.simulated else []

    def further_records(self) -> Mixture:
        controls = [self._track_of(item)._replace(gets_changes=True) for item in self.annotations("train")]
        shares = zip(_SIMULATED_SHARES, (controls, self._carriers, self._hearts), strict=True)
        return [(share * self.simulated, tracks) for share, tracks in shares]

    def track(self, item: Any) -> PairTrack | None:
        track = item if isinstance(item, PairTrack) else self._track_of(item)
        # A record that is all one episode, or all noise, has no reference.
        return track if len(track.controls) else None

    def _track_of(self, item: Any) -> PairTrack:
        if item.name not in self._tracks:
            make = pair_tracks.of_record if isinstance(item, EpisodeRecord) else pair_tracks.of_windows
            self._tracks[item.name] = make(item, self.preprocessing.window)  # type: ignore[operator]
        return self._tracks[item.name]

    def check_trainable(self) -> None:
        """Raise an :class:`EcgError` if a set is empty, or if no training record has a clean beat in an episode."""
        super().check_trainable()
        if not any(len(self._track_of(item).cases) for item in self.annotations("train")):
            raise EcgError(
                f"{self.description}: no training record has an ischemic episode, so there is nothing to learn. Check "
                "the annotations and data.annotations, which is their suffix"
            )

    def cut(self, track: Any, rng: np.random.Generator) -> dict[str, np.ndarray]:
        kind, place, spread, count, flip = rng.random(5)
        is_ischemic = len(track.cases) > 0 and kind < _ISCHEMIC_SHARE and not track.gets_changes
        cells = track.cases if is_ischemic else track.controls
        row, lead = cells[int(place * len(cells))]
        own = track.controls[track.controls[:, 1] == lead, 0]
        middle = np.searchsorted(own, row)
        near = own[max(middle - _REFERENCE_REACH, 0) : middle + _REFERENCE_REACH]
        near = near[near != row] if len(near) > 1 else near
        chosen = near[rng.integers(len(near), size=round(_MOST_REFERENCE_ROWS**count))]
        reach = int(track.is_continuous and spread < _SMOOTHED_SHARE)
        rows = slice(max(row - reach, 0), row + reach + 1)
        beat, rr = track.mean(rows, lead)
        reference, reference_rr = track.mean(chosen, lead)
        other = track.beats[row, rng.integers(track.beats.shape[1])]
        return {
            "excerpt": np.stack([beat, reference, other]),
            "marks": np.array([rr, reference_rr, is_ischemic, track.gets_changes]),
            "choices": np.r_[np.sign(flip - _FLIPPED_SHARE), rng.random(sum(_DRAWS))],
        }

    def vary(self, excerpt: Tensor, marks: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
        sign, size, disguise, harmless, injury, noise = choices.split([1, *_DRAWS], -1)
        rr, reference_rr, target, gets_changes = marks.split(1, -1)
        gain = sign * (2 * _LARGEST_LOG_GAIN * size - _LARGEST_LOG_GAIN).exp()
        beat, reference, other = (excerpt * gain[..., None]).unbind(1)
        changed, new_rr = with_harmless_changes(beat, other, rr, harmless)
        changed, chance = with_injury(changed, new_rr, injury)
        changed = with_noise(changed, noise)
        is_changed = gets_changes > 0
        beat = torch.where(is_changed, changed, beat)
        rr = torch.where(is_changed, new_rr, rr)
        target = torch.where(is_changed, chance, target)
        # Both beats are moved towards another heart's, or the network would learn the few subjects by their shapes.
        graft = disguise * (reference.roll(1, 0) - reference)
        slower = (disguise * (reference_rr.roll(1, 0) / reference_rr).log()).exp()
        pairing = self.pairing.to(excerpt.device)
        parts = ((beat, rr), (reference, reference_rr))
        sides = [pairing.side((wave + graft)[:, None], (interval * slower)[:, 0]) for wave, interval in parts]
        return pairing(*sides)[:, 0], target
