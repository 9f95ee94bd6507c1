"""To a model of human ECGs, a small animal's heart looks like a tachycardia."""

import torch

from ecgtorch.beats.averaging.series import species_of
from ecgtorch.beats.rhythm.findings import rhythm_of
from ecgtorch.inference.rows import Row
from ecgtorch.io.long_record import AnyRecord

_FAST = {"vf", "vt", "svt", "flutter"}


def _without_rhythms(row: Row, why: str) -> Row:
    if row.values is None:
        return Row(why, row.time)
    findings, notes = ([x for x in texts if rhythm_of(x) in (None, "pause")] for texts in (row.findings, row.notes))
    return row._replace(findings=findings, notes=[*notes, why])


def unless_an_animal(rows: list[Row], record: AnyRecord, is_guarded: bool) -> list[Row]:
    """An animal gets no result or, without the guard, no rhythm. Few records are fast, so only those are looked at."""
    if not any(rhythm_of(text) in _FAST for row in rows for text in (row.status, *row.findings, *row.notes)):
        return rows
    (species,) = species_of([record], torch.device("cpu"))
    if species == "human":
        return rows
    why = f"this looks like the ECG of a {species}, and the model is for humans"
    return [Row(why)] if is_guarded else [_without_rhythms(row, why) for row in rows]
