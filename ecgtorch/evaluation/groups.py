"""Dividing records by a column of their labels, such as sex, or age in bands."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.data import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.intervals import interval_figures
from ecgtorch.evaluation.result import Evaluation, figures_of, main_level
from ecgtorch.io.subjects import one_spelling_each
from ecgtorch.targets.target import Answers

# A column of more distinct numbers is cut at its quartiles.
_MOST_VALUES = 8
# Of more groups, the smallest are pooled.
_MOST_GROUPS = 20
_EACH = "each"


def _edges(given: Sequence[str], spec: str) -> list[float]:
    try:
        return sorted(set(map(float, given)))
    except ValueError:
        raise EcgError(f"--by {spec}: after the column come numbers, as in age:40:60, or else {_EACH}") from None


def _bands(name: str, values: np.ndarray, edges: Sequence[float]) -> dict[str, np.ndarray]:
    bands = {f"{name}<{edges[0]:g}": values < edges[0]}
    bands |= {f"{low:g}<={name}<{high:g}": (low <= values) & (values < high) for low, high in pairwise(edges)}
    return bands | {f"{name}>={edges[-1]:g}": values >= edges[-1]}


def _categories(name: str, cells: pd.Series) -> dict[str, np.ndarray]:
    counts = cells.value_counts()
    kept = counts.index if len(counts) <= _MOST_GROUPS else counts.index[: _MOST_GROUPS - 1]
    groups = {f"{name}={x if isinstance(x, str) else format(x, '.10g')}": cells == x for x in sorted(kept)}
    return {key: x.to_numpy() for key, x in (groups | {f"{name}: others": cells.notna() & ~cells.isin(kept)}).items()}


def _groups(spec: str, column: Callable[[str], np.ndarray]) -> dict[str, np.ndarray]:
    name, *given = spec.split(":")
    values = column(name)
    if values.dtype == object:
        if given not in ([], [_EACH]):
            raise EcgError(f"--by {spec}: the column {name} holds text, which has no bands")
        cells = pd.Series(one_spelling_each(list(values))).replace("", None)
        return _categories(name, cells) | {f"{name} unknown": cells.isna().to_numpy()}
    known = values[np.isfinite(values)]
    if given == [_EACH] or (not given and len(np.unique(known)) <= _MOST_VALUES):
        groups = _categories(name, pd.Series(values))
    else:
        quartiles = [] if given else [f"{x:.3g}" for x in np.quantile(known, [0.25, 0.5, 0.75], method="higher")]
        groups = _bands(name, values, _edges(given or quartiles, spec))
    return groups | {f"{name} unknown": np.isnan(values)}


def groups_by(specs: Sequence[str], column: Callable[[str], np.ndarray]) -> dict[str, np.ndarray]:
    """The mask of each group that has a member.

    A spec is a column's name. ``age:40:60`` cuts numbers there, and ``site:each`` gives each number its own group.
    """
    return {name: mask for spec in specs for name, mask in _groups(spec, column).items() if mask.any()}


def add_groups(evaluation: Evaluation, data: EcgData, specs: Sequence[str]) -> None:
    """Add the figures of each group to the metrics, under ``by``."""
    metrics, counts = evaluation.metrics, evaluation.counts
    if counts is None and (not evaluation.answers or data.target_kind.reads == "subjects"):
        raise EcgError("--by needs a model that gives labels to records, beats or intervals")
    places = pd.Series(range(len(data.entries)), [entry.name for entry in data.entries])
    rows = places[(evaluation.records if counts is None else counts)["record"]].to_numpy()

    def figures(mask: np.ndarray) -> dict[str, Any]:
        if counts is not None:
            return {"per_label": interval_figures(counts[mask])}
        level = main_level(metrics)
        own = Answers._make(part[mask] for part in evaluation.answers[level])
        return figures_of(metrics["target"], list(metrics[level]), {level: own})

    metrics["by"] = {name: figures(mask) for name, mask in groups_by(specs, lambda x: data.column(x)[rows]).items()}
