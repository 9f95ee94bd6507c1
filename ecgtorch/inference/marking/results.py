"""What a model that marks beats says of each record, once its findings are on the host."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.beats.rhythm.episodes import Episodes, episodes_in
from ecgtorch.beats.rhythm.findings import finding_notes, findings_of, refusal
from ecgtorch.beats.species import species_at
from ecgtorch.inference.marking.joining import Found
from ecgtorch.inference.marking.levels import Levels
from ecgtorch.inference.marking.notes import marking_notes, rhythm_notes
from ecgtorch.inference.rows import OK, Row
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.preprocessing.status import Status
from ecgtorch.targets.beat_types import BEAT_TYPES


class Marked(NamedTuple):
    """All that a model finds in one record.

    Attributes:
        beats: A row per beat, with the columns of :func:`ecgtorch.beats.summary.beat_marks`.
        figures: The record's row of :meth:`BeatMarkingModel.predict`.
        quality: (lead, second).
        notes: On these results. The record's own are not among them.
        findings: Its rhythms and its time without beats, in words.
        levels: Measures its beats as the guard allows.
        rhythms: The episodes of each rhythm.
    """

    beats: pd.DataFrame
    figures: dict[str, float]
    quality: np.ndarray
    notes: list[str]
    findings: Sequence[str]
    levels: Levels
    rhythms: Episodes

    def all_notes(self, record: AnyRecord) -> list[str]:
        """For the record's row of a table."""
        return [*finding_notes(self.findings), *record.notes, *self.levels.notes, *self.notes]


def _beat_table(columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    table = pd.DataFrame(columns).astype({name: np.float64 for name in columns if name in WAVE_COLUMNS})
    table["r"] = table["r"].round().astype(np.int64)
    return table.assign(type=np.array(BEAT_TYPES)[columns["type"]]) if "type" in columns else table


class Results:
    """Of a batch of ``records``, with these ``columns`` of figures."""

    def __init__(
        self, records: Sequence[AnyRecord], found: Found, columns: Sequence[str], is_species_given: bool
    ) -> None:
        self.records, self.found, self.columns, self.is_species_given = records, found, columns, is_species_given
        self._figures = np.concatenate(list(found.figures.values()), 1, dtype=float).tolist()

    def _rhythms(self, row: int) -> Episodes:
        found = self.found.rhythms
        return {} if found is None else episodes_in(found[row], self.records[row].duration)

    def _row(self, row: int, rhythms: Episodes) -> Row:
        verdict, duration = self.found.verdict, self.records[row].duration
        is_judged = verdict.status[row] in (Status.OK, Status.NO_BEATS)
        findings = findings_of(rhythms, verdict.pauses[row], duration) if is_judged else []
        if verdict.status[row]:
            cause = refusal(findings)
            return Row(cause, findings=findings) if cause else Row(verdict.words(row, duration, ()))
        own = dict(zip(self.found.figures, self._figures[row], strict=True))
        notes = [*rhythm_notes(rhythms, duration, own), *marking_notes(own, self.is_species_given)]
        return Row(OK, np.nan, np.array([own[name] for name in self.columns]), notes, findings=findings)

    def rows(self) -> list[list[Row]]:
        return [[self._row(row, self._rhythms(row))] for row in range(len(self.records))]

    def _marked(self, row: int, may_be_empty: bool) -> Marked | str:
        found, duration, rhythms = self.found, self.records[row].duration, self._rhythms(row)
        line = self._row(row, rhythms)
        if line.values is not None:
            figures = dict(zip(self.columns, line.values.tolist(), strict=True))
        elif may_be_empty and found.verdict.status[row] == Status.NO_BEATS:
            figures = dict.fromkeys(self.columns, np.nan) | {"beats": 0}
        else:
            return line.status
        table = _beat_table({name: column[row, : int(figures["beats"])] for name, column in found.beats.items()})
        table.attrs["species"] = species_at(float(found.figures["time_scale"][row, 0]))
        quality = found.quality[row, :, : int(np.ceil(duration - 1e-9))].copy()
        # The guard knows human hearts alone.
        levels = Levels.of(found.guarded, row, duration) if table.attrs["species"] == "human" else Levels()
        return Marked(table, figures, quality, list(line.notes), line.findings, levels, rhythms)

    def marked(self, may_be_empty: bool = False) -> list[Marked | str]:
        """Each record's marks or, as text, the cause of having none."""
        return [self._marked(row, may_be_empty) for row in range(len(self.records))]
