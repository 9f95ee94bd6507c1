"""A model's answers for a set of records, wherever they come from, and the rows that two such sets share."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.result import main_level
from ecgtorch.io.tables.cells import numbers, numbers_or_text
from ecgtorch.io.tables.sheet import RECORD_COLUMNS, SUBJECT_COLUMNS, read_sheet
from ecgtorch.targets import Target, target_named

#: A label's truth is in the column of its name with this ending.
TRUE = "_true"
_TEXT_COLUMNS = ("status", "note", "decision", "true_class", "unsupported")
_FILE_ENDING = re.compile(r"\.[A-Za-z]\w{0,3}$")


@dataclass
class Predictions:
    """What :func:`compare` takes for each side.

    Attributes:
        name: What to call the model.
        table: A row per record or beat, as ``Evaluation.records`` or ``Model.predict`` gives them.
        metrics: Those of its ``Evaluation``, if it has one. They give the kinds of target and the thresholds.
    """

    name: str
    table: pd.DataFrame
    metrics: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Predictions":
        """Open a table, or the results that ``train`` or ``evaluate`` wrote into a folder."""
        file, about = (path / "predictions.csv", path / "metrics.json") if path.is_dir() else (path, None)
        try:
            metrics = json.loads(about.read_bytes()) if about else {}
        except (OSError, ValueError) as error:
            raise EcgError(f"{about}: cannot be read ({getattr(error, 'strerror', None) or error})") from error
        _check_kind(metrics, str(path))
        sheet = read_sheet(file)
        roles = {sheet.find(*RECORD_COLUMNS): "record", sheet.find(*SUBJECT_COLUMNS): "subject"}
        truths = {sheet.find(f"{name}{TRUE}"): f"{name}{TRUE}" for name in sheet.header}
        columns: dict[str, Any] = {}
        for name in filter(None, sheet.header):
            if name in roles or name in _TEXT_COLUMNS:
                columns[roles.get(name) or name] = sheet.column(name)
            else:
                # Our own tables guard a label such as "-1" from spreadsheets with an apostrophe.
                spelling = (name if about else truths.get(name, name)).removeprefix("'")
                columns[spelling] = numbers(sheet, name) if about else numbers_or_text(sheet, name)
        return cls(str(path), pd.DataFrame(columns), metrics)

    def __post_init__(self) -> None:
        _check_kind(self.metrics, self.name)

    @property
    def labels(self) -> list[str]:
        """The columns that may hold answers."""
        if self.metrics:
            return list(self.metrics[main_level(self.metrics)])
        numeric = [str(x) for x in self.table.select_dtypes("number") if x not in ("time_s", "fold", "subject")]
        return [x for x in numeric if f"{x}{TRUE}" in self.table] or numeric

    def parts(self) -> list[tuple[Target, list[str]]]:
        """Each kind of target with its labels. Without metrics, the kind is told from the truth."""
        if self.metrics:
            return target_named(self.metrics["target"]).parts(self.labels)
        labels = [label for label in self.labels if f"{label}{TRUE}" in self.table]
        if "true_class" in self.table:
            return [(target_named("multiclass"), labels)]
        by_kind: dict[str, list[str]] = {}
        for label in labels:
            is_class = self.table[f"{label}{TRUE}"].dropna().isin([0, 1]).all()
            kind = "survival" if f"{label}_time" in self.table else "binary" if is_class else "regression"
            by_kind.setdefault(kind, []).append(label)
        return [(target_named(kind), own) for kind, own in by_kind.items()]

    def truth(self, label: str) -> np.ndarray | None:
        """As its kind of target holds it; None if the table has none."""
        if f"{label}{TRUE}" not in self.table:
            return None
        stated = self.table[f"{label}{TRUE}"].to_numpy()
        if stated.dtype == object:
            raise EcgError(f"{self.name}: the column {label}{TRUE} holds text, where numbers are needed")
        if f"{label}_time" not in self.table or f"{label}_time" in self.labels:
            return stated.astype(float)
        columns = {label: stated, f"{label}_time": self.table[f"{label}_time"].to_numpy()}
        return target_named("survival").from_columns([label], columns.__getitem__, list(columns))[:, 0]

    def threshold(self, label: str) -> float | None:
        return self.metrics[main_level(self.metrics)][label].get("threshold") if self.metrics else None

    def rows(self, places: np.ndarray) -> "Predictions":
        return replace(self, table=self.table.iloc[places].reset_index(drop=True))

    def places_in(self, data: EcgData) -> np.ndarray:
        """The number of the entry that each row is of."""
        own, listed = record_keys(self.table["record"], [entry.name for entry in data.entries])
        places = pd.Series(range(len(listed)), listed).groupby(level=0).first().reindex(own)
        if places.isna().any():
            stranger = self.table["record"][places.isna().to_numpy()].iloc[0]
            raise EcgError(f"{self.name}: its record {stranger} is not in {data.description}")
        return places.to_numpy(int)

    def with_truth(self, data: EcgData) -> "Predictions":
        """With the subjects and the labels that these data give its records."""
        places = self.places_in(data)
        truth = {f"{label}{TRUE}": column for label, column in zip(data.labels, data._targets[places].T, strict=True)}
        return replace(self, table=self.table.assign(subject=[data.entries[x].subject for x in places], **truth))


def _check_kind(metrics: dict[str, Any], name: str) -> None:
    if not metrics:
        return
    has_answers = "target" in metrics and main_level(metrics) in metrics
    if not has_answers or target_named(metrics["target"]).reads == "subjects":
        raise EcgError(f"{name}: only models that give labels or values to records or beats can be compared")


def record_keys(*sides: Sequence[str]) -> list[list[str]]:
    """For each side's names, the shortest end of the path that tells its records apart, without the file's ending.

    Two runs that were started in different folders, or on different machines, then know their records again.
    """
    paths = [{name: re.split(r"[\\/]", _FILE_ENDING.sub("", name)) for name in dict.fromkeys(side)} for side in sides]
    for depth in range(1, max((len(parts) for own in paths for parts in own.values()), default=0) + 1):
        keys = [{name: "/".join(parts[-depth:]) for name, parts in own.items()} for own in paths]
        if all(len(set(own.values())) == len(own) for own in keys):
            return [[own[name] for name in side] for own, side in zip(keys, sides, strict=True)]
    return [list(side) for side in sides]
