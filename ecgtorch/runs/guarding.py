"""Giving a trained model its guard."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from omegaconf import DictConfig

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.io import Record
from ecgtorch.models import Bundle
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.guard.inspection import CHECKS, check_names

_RECORDS_TRIED = 60
# A check that objects to more of a model's own records does not suit them, as with z-scored or animal ECGs.
_MOST_FLAGGED = 0.5


def guard_of(config: DictConfig) -> tuple[str, ...]:
    """The checks that ``model.guard`` asks for."""
    guard = config.model.get("guard") or False
    return CHECKS * guard if isinstance(guard, bool) else check_names(guard)


def _some_records(data: EcgData) -> list[Record]:
    records, entries = [], np.unique(data.examples("val").entry)
    for number in entries[:: -(-len(entries) // _RECORDS_TRIED)]:
        with suppress(EcgError):
            records.append(data.entries[number].load())
    return records


def _is_flagged(record: Record, settings: Preprocessing) -> bool:
    table = settings._stage_of(record)(record.signal[None])
    return bool(table.verdict.status[0] or table.verdict.changes.any() or not (table.status == 0).any())


def add_guard(bundle: Bundle, data: EcgData, checks: tuple[str, ...]) -> None:
    """With those of the ``checks`` that suit the validation records. Training itself sees all records as they are."""
    if not checks or data.target_kind.gives_marks:
        return
    suited = []
    records = _some_records(data) if data.provides == "labels" else []
    for check in checks:
        settings = replace(data.preprocessing, guard=[check], tracks=False)
        if sum(_is_flagged(record, settings) for record in records) <= _MOST_FLAGGED * len(records):
            suited.append(check)
        else:
            data.notes.append(f"The guard's check of {check} objects to most of these records, and is left out.")
    bundle.preprocessing["guard"] = True if len(suited) == len(CHECKS) else suited
