"""Two models against each other, on the same records."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.english import counted
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.groups import groups_by
from ecgtorch.evaluation.predictions import Predictions, record_keys
from ecgtorch.metrics.paired import MACRO, paired_differences
from ecgtorch.targets import Target, target_named
from ecgtorch.targets.target import Answers

#: The group that holds every record.
EVERYONE = "all"
#: Gives a column's value for each row of a side.
Columns = Callable[[Predictions, str], np.ndarray]
_AT_THRESHOLDS = ("error", "sensitivity", "specificity", "f1")
_COLUMNS = ("label", "group", "metric", "a", "b", "difference", "low", "high", "count", "positives")


@dataclass
class Comparison:
    """The result of :func:`compare`.

    Attributes:
        names: Those of the models ``a`` and ``b``.
        table: A row for each ``label``, ``group`` and ``metric``, with the figures ``a`` and ``b``, the ``difference``
            b − a and its 95 % interval from ``low`` to ``high``. ``count`` and ``positives`` are numbers of rows.
        notes: What a reader should know.
    """

    names: tuple[str, str]
    table: pd.DataFrame
    notes: list[str]


def _row_keys(a: Predictions, b: Predictions) -> list[pd.Index]:
    keys = []
    for side, names in zip((a, b), record_keys(a.table["record"], b.table["record"]), strict=True):
        has_times = "time_s" in side.table and side.table["time_s"].notna().any()
        keys.append(pd.Index(names) + (" at " + side.table["time_s"].map("{:.2f} s".format) if has_times else ""))
        if keys[-1].duplicated().any():
            raise EcgError(f"{side.name}: lists {keys[-1][keys[-1].duplicated().argmax()]} twice")
    return list(map(pd.Index, keys))


def _paired(a: Predictions, b: Predictions, shared: bool, notes: list[str]) -> tuple[Predictions, Predictions]:
    """Both with the same records in the same order."""
    own, others = _row_keys(a, b)
    both = own.intersection(others, sort=False)
    if len(both) < max(len(own), len(others)):
        stranger, side = next(
            (x[0], side) for x, side in ((own.difference(both), a), (others.difference(both), b)) if len(x)
        )
        counts = f"{a.name} has {len(own):,}, {b.name} has {len(others):,}, and they share {len(both):,}"
        if not shared or both.empty:
            advice = "" if both.empty else ", or add --shared to compare them on those that they share"
            raise EcgError(
                f"the two were scored on different records: {counts}. Only {side.name} has {stranger}. Score both on "
                f"the same data with data=...{advice}"
            )
        notes.append(f"Only the records that both have a result for count: {counts}.")
    elif len({side.metrics.get("fingerprint") for side in (a, b)} - {None}) > 1:
        raise EcgError(f"{a.name} and {b.name} were scored on different records, which only have the same names")
    return a.rows(own.get_indexer(both)), b.rows(others.get_indexer(both))


def _same_labels(a: Predictions, b: Predictions, wanted: Sequence[str] | None) -> dict[str, tuple[str, str]]:
    """By their plain name, each shared label as the two sides spell it."""
    own, others = ({label.removeprefix("scp_"): label for label in side.labels} for side in (a, b))
    in_any_case = {name.casefold(): label for name, label in others.items()}
    pairs = {
        name: (label, other)
        for name, label in own.items()
        if (other := others.get(name) or in_any_case.get(name.casefold()))
    }
    shared = {name: (x, y) for name, (x, y) in pairs.items() if a.truth(x) is not None or b.truth(y) is not None}
    if not shared:
        cause = "neither has the truth; name the labelled data with data=..." if pairs else "they share no label"
        raise EcgError(f"{a.name} has {', '.join(own) or 'no numbers'}, and {b.name} has {', '.join(others)}: {cause}")
    if unknown := [name for name in wanted or () if name.removeprefix("scp_") not in shared]:
        raise EcgError(f"the two do not share the label {unknown[0]!r}; they share {', '.join(shared)}")
    return {name: pair for name, pair in shared.items() if wanted is None or {name, *pair} & set(wanted)}


def _agreed_truth(a: Predictions, b: Predictions, pair: tuple[str, str]) -> np.ndarray:
    first, *others = (x for x in (a.truth(pair[0]), b.truth(pair[1])) if x is not None)
    if others and len(rows := np.flatnonzero(~np.isclose(first, others[0], rtol=1e-5, equal_nan=True))):
        raise EcgError(
            f"{a.name} and {b.name} were scored against different labels: {pair[0]} differs in "
            f"{counted(len(rows), 'record')}, such as {a.table['record'][rows[0]]}. "
            "Score both on the same data with data=..."
        )
    return first


def _kinds(a: Predictions, b: Predictions, labels: dict[str, tuple[str, str]]) -> list[tuple[Target, list[str]]]:
    """The kinds of target, by the side that knows them best. Some classes of several count as yes or no each."""
    parts, best = [], max(a, b, key=lambda side: (bool(side.metrics), len(side.parts())))
    names = {pair[best is not a]: name for name, pair in labels.items()}
    for kind, own in best.parts():
        if shared := [names[label] for label in own if label in names]:
            parts.append((target_named("binary") if kind.is_exclusive and len(shared) < len(own) else kind, shared))
    return parts


def _subjects(a: Predictions, b: Predictions, notes: list[str]) -> np.ndarray:
    """By the side that joins the most records, since the other may know no subjects."""
    named = [
        x.table["subject"].where(x.table["subject"] != "", x.table["record"]) for x in (a, b) if "subject" in x.table
    ]
    if not named:
        notes.append("Neither table has a subject column, so each record counts as a subject of its own.")
    return min(named or [a.table["record"]], key=pd.Series.nunique).to_numpy(str)


def _cases(kind: Target, labels: Sequence[str], answers: Answers) -> dict[str, int]:
    """The number of subjects that each label's figures rest on: those of its smaller class, or those with an event."""
    cases, is_known = {}, np.isfinite(answers.truth)
    for label, is_case, known in zip(labels, kind.strata(answers.truth).T, is_known.T, strict=True):
        own, rest = (len(set(answers.subjects[side])) for side in (is_case, known & ~is_case))
        cases[label] = min(own, rest) if kind.has_classes else own or rest
    return cases | {MACRO: int(np.median([count for count in cases.values() if count] or 0))}


def differences(kind: Target, labels: Sequence[str], a: Answers, b: Answers) -> Iterator[dict[str, Any]]:
    """The rows of a :class:`Comparison` for one group, from answers that have the same truth and subjects."""
    names, subject = np.unique(a.subjects, return_inverse=True)
    first, second = (kind.under_weights(labels, side._replace(subjects=subject)) for side in (a, b))
    counts = dict(zip(labels, np.isfinite(a.truth).sum(0), strict=True))
    positives = dict(zip(labels, kind.strata(a.truth).sum(0), strict=True)) if "mae" not in kind.figures else {}
    for (label, metric), row in paired_differences(first, second, len(names), _cases(kind, labels, a)).items():
        sizes = {"count": counts.get(label, len(subject)), "positives": positives.get(label)}
        yield {"label": label, "metric": metric} | row | sizes


def as_table(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"positives": float})


def _answers(side: Predictions, kind: Target, labels: Sequence[str], truth: np.ndarray, subjects: Any) -> Answers:
    values = side.table[list(labels)].to_numpy(float)
    return Answers(truth, values, kind.calls(values, [side.threshold(label) or 0.5 for label in labels]), subjects)


def _own_column(side: Predictions, name: str) -> np.ndarray:
    if name not in side.table:
        raise EcgError(f"{side.name} has no column {name!r}; name the labelled data that have it, with data=...")
    return side.table[name].to_numpy()


def compare(
    a: Predictions,
    b: Predictions,
    by: Sequence[str] = (),
    labels: Sequence[str] | None = None,
    shared: bool = False,
    columns: Columns = _own_column,
) -> Comparison:
    """Measure by how much model ``b`` differs from ``a``, with 95 % intervals that are paired by subject.

    Args:
        a: The answers of the first model.
        b: Those of the second, for the same records.
        by: Columns by which the records are also grouped. Numbers are cut at their quartiles, or as in ``"age:40:60"``.
        labels: The labels to compare; by default all that both have.
        shared: Use the records that both have, and do not refuse sides that were scored on different ones.
        columns: Gives such a column for a side's rows, if the tables do not hold it.
    """
    own, others = (side.metrics.get("notes", ()) for side in (a, b))
    notes = [x if x in others else f"{a.name}: {x}" for x in own] + [f"{b.name}: {x}" for x in others if x not in own]
    a, b = _paired(a, b, shared, notes)
    pairs = _same_labels(a, b, labels)
    results = [side.table[list(own)] for side, own in zip((a, b), zip(*pairs.values(), strict=True), strict=True)]
    if len(scored := np.flatnonzero(pd.concat(results, axis=1).notna().all(axis=1))) < len(a.table):
        notes.append(f"{counted(len(a.table) - len(scored), 'record')} lack a result in a table, and are left out.")
        a, b = a.rows(scored), b.rows(scored)
    subjects, rows = _subjects(a, b, notes), []
    groups = groups_by(by, lambda name: columns(b if name in b.table else a, name))
    for kind, names in _kinds(a, b, pairs):
        truth = np.stack([_agreed_truth(a, b, pairs[name]) for name in names], 1)
        spelt = list(zip((a, b), zip(*(pairs[name] for name in names), strict=True), strict=True))
        answers = [_answers(side, kind, own, truth, subjects) for side, own in spelt]
        decide = not kind.has_thresholds or all(side.threshold(x) is not None for side, own in spelt for x in own)
        if not decide:
            notes.append("The thresholds of at least one side are not known, so no figure of decisions is compared.")
        for group, mask in ({EVERYONE: np.ones(len(truth), bool)} | groups).items():
            found = differences(kind, names, *(Answers._make(part[mask] for part in side) for side in answers))
            rows += [row | {"group": group} for row in found if decide or row["metric"] not in _AT_THRESHOLDS]
    if not rows:
        raise EcgError("nothing can be compared: no label has both positive and negative records with results")
    return Comparison((a.name, b.name), as_table(rows), list(dict.fromkeys(notes)))
