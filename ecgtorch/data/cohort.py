"""A DataModule's records: whose they are, which side each is on, and how a run knows them again."""

import gc
import logging
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.data.entry import Entry
from ecgtorch.data.identity import hashes, text_hash
from ecgtorch.data.loaders import ExampleLoaders
from ecgtorch.data.splits import SPLITS, Splitting, numbered, with_copies_together
from ecgtorch.errors import EcgError
from ecgtorch.io.subjects import is_missing_subject, one_spelling_each
from ecgtorch.targets import Target

log = logging.getLogger(__name__)

_UNNAMED = "unnamed subject of "
_ROWS_AT_ONCE = 10_000


class Cohort(ExampleLoaders):
    """The base of :class:`EcgData`, which adds the labels and the examples."""

    #: False where each record counts as a subject of its own.
    names_subjects = True
    description: str
    notes: list[str]
    splitting: Splitting
    target_kind: Target
    prepared: Any
    _targets: Any
    _all_examples: Any
    _stated_covariates: Any

    def list_entries(self) -> list[Entry]:
        """Return an :class:`Entry` for each record. Every subclass must define this."""
        raise NotImplementedError

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            log.warning(text)

    @cached_property
    def entries(self) -> list[Entry]:
        """The listed records. Subjects whose names differ only in spelling get the same name."""
        was_collecting = gc.isenabled()
        # The collector would search a million new entries again and again.
        gc.disable()
        try:
            entries = self.list_entries()
        finally:
            if was_collecting:
                gc.enable()
        if not entries:
            raise EcgError(f"{self.description}: no record is listed")
        if not self.names_subjects:
            return entries
        missing = set(filter(is_missing_subject, {entry.subject for entry in entries}))
        given = [_UNNAMED + entry.name if entry.subject in missing else entry.subject for entry in entries]
        if unnamed := sum(entry.subject in missing for entry in entries):
            self._note(f"{unnamed} records name no subject, so each counts as a subject of its own.")
        names = one_spelling_each(given)
        if merged := len({old for old, new in zip(given, names, strict=True) if old != new}):
            self._note(f"{merged} subject names differ from another only in case, spaces or Unicode form, and join it.")
        return [x if x.subject == name else replace(x, subject=name) for x, name in zip(entries, names, strict=True)]

    @cached_property
    def _subject_numbers(self) -> np.ndarray:
        return numbered([entry.subject for entry in self.entries])

    @cached_property
    def _are_named(self) -> np.ndarray:
        return np.array([self.names_subjects and not str(x.subject).startswith(_UNNAMED) for x in self.entries])

    @property
    def _hashes(self) -> np.ndarray:
        """Of each entry's samples; empty for one that cannot be used."""
        return self.prepared.hashes

    @cached_property
    def _entry_splits(self) -> np.ndarray:
        sides, share = self._full_splits(), self.splitting.label_share
        if share == 1:
            return sides
        thinned = self.splitting.thinned(sides, self._subject_numbers, self.target_kind.strata(self._targets))
        kept, whole = ((x == "train").sum() for x in (thinned, sides))
        self._note(f"With label_share={share:g}, training has {kept} of its {whole} records.")
        return thinned

    def _full_splits(self) -> np.ndarray:
        stated = np.array([entry.split or "" for entry in self.entries], "U5")
        if self.splitting.folds is None and (stated != "").all():
            return stated
        sides = self.splitting.deal(self._subject_numbers, self.target_kind.strata(self._targets), stated == "test")
        if reserved := (sides == "reserved").sum():
            self._note(f"The {reserved} records that the data reserve for testing are in no fold.")
        return sides if self._are_named.all() else with_copies_together(sides, self._hashes, ~self._are_named)

    def test_on(self, places: np.ndarray) -> None:
        """Make the entries at these places the test set, and leave all others out of every set."""
        self.splitting = replace(self.splitting, by="subject", folds=None, fold=None)
        self._entry_splits = np.where(np.isin(np.arange(len(self.entries)), places), "test", "reserved")

    @cached_property
    def _sides_of_beats(self) -> np.ndarray:
        self.notes.append("Split by beat: the same subjects are on both sides.")
        return self.splitting.deal_examples(len(self._all_examples))

    def _are_in(self, split: str) -> np.ndarray:
        """Which of all examples belong to a split."""
        if self.splitting.by == "beat":
            return self.splitting.members(self._sides_of_beats, split)
        return self.splitting.members(self._entry_splits, split)[self._all_examples.entry]

    def left_out(self, split: str) -> dict[str, str]:
        """Return the records of a split that gave no example, as a dictionary from each name to the reason."""
        if split == "all" or self.splitting.by == "beat":
            return self.prepared.failures
        names = {entry.name for entry in compress(self.entries, self.splitting.members(self._entry_splits, split))}
        return {name: cause for name, cause in self.prepared.failures.items() if name in names}

    def _used(self, split: str) -> np.ndarray:
        """The numbers of a split's usable entries."""
        if split == "all":
            return np.flatnonzero(self._hashes != "")
        if self.splitting.by == "beat":
            return np.unique(self._all_examples.entry[self._are_in(split)])
        return np.flatnonzero(self.splitting.members(self._entry_splits, split) & (self._hashes != ""))

    def training_sizes(self) -> dict[str, int]:
        """Count the usable training ``records``, their named ``subjects``, and an epoch's ``examples``.

        The ``validation_records`` are counted too.
        """
        used = self._used("train")
        subjects = np.unique(self._subject_numbers[used[self._are_named[used]]])
        sizes = {"records": len(used), "subjects": len(subjects), "examples": len(self.examples("train"))}
        return sizes | {"validation_records": len(self._used("val"))}

    @property
    def default_split(self) -> str:
        """``"test"`` or, where there is no test set, ``"val"``."""
        return "test" if len(self._used("test")) else "val"

    def _content_hashes(self, numbers: np.ndarray) -> list[str]:
        """Of each entry's samples, and of all that is stated about it."""
        texts = (
            f"{own} {row}"
            for some in np.array_split(numbers, len(numbers) // _ROWS_AT_ONCE + 1)
            for own, row in zip(self._hashes[some].tolist(), self._targets[some].tolist(), strict=True)
        )
        if not self._stated_covariates and self.target_kind.reads not in ("intervals", "beats"):
            return list(map(text_hash, texts))
        cells = self._stated_covariates.values()
        further = ([np.asarray(self.entries[x].spans).tolist(), *(str(own[x]) for own in cells)] for x in numbers)
        return [text_hash(f"{text} {more}") for text, more in zip(texts, further, strict=True)]

    def split_table(self) -> pd.DataFrame:
        """Return a table of the usable records, with ``record``, ``subject``, ``split`` and a content ``hash``."""
        used = {side: self._used(side) for side in SPLITS}
        used["reserved"] = np.setdiff1d(self._used("all"), np.concatenate(list(used.values())))
        sides = np.repeat(np.array(sorted(used), object), [len(used[side]) for side in sorted(used)])
        numbers = np.concatenate([used[side] for side in sorted(used)])
        order = np.argsort(numbers, kind="stable")
        entries = [self.entries[number] for number in numbers[order].tolist()]
        names = {"record": [entry.name for entry in entries], "subject": [entry.subject for entry in entries]}
        return pd.DataFrame(names | {"split": sides[order], "hash": self._content_hashes(numbers[order])}, dtype=object)

    def seen(self, split: str) -> dict[str, list[str]]:
        """Return hashes of a split's ``subjects`` and ``records``, by which a model later recognises them."""
        used = self._used(split)
        subjects = {self.entries[number].subject for number in used[self._are_named[used]].tolist()}
        return hashes(subjects, self._hashes[used].tolist())
