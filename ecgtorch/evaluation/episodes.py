"""Measuring an ischemia monitor against marked episodes, with the plain ST rule beside it."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.data import EcgData
from ecgtorch.data.databases.episodes import EpisodeRecord, SubjectWindows
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.result import Evaluation
from ecgtorch.inference.monitors.choice import ST_RULE, monitor_by
from ecgtorch.inference.monitors.episode_finder import EpisodeFinder
from ecgtorch.inference.monitors.model import Monitor
from ecgtorch.io import Record
from ecgtorch.io.reading import cause_of
from ecgtorch.metrics.episodes import count_episodes, is_inside, merged, share
from ecgtorch.metrics.scores import roc_area
from ecgtorch.monitoring import Monitored
from ecgtorch.monitoring.result import ROW_SECONDS
from ecgtorch.monitoring.verdict import EPISODE_MV

Method = Callable[..., Monitored]

_EPISODE_COUNTS = ("true", "detected", "large", "large_detected", "found", "confirmed")
COUNT_COLUMNS = (*_EPISODE_COUNTS, "true_s", "found_s", "shared_s", "days", "auc", "windows", "wrong")
_SECONDS_PER_DAY = 86400
# Of a subject's control windows, every so many is part of their reference and is not scored.
_REFERENCE_STRIDE = 10


def score_record(result: Monitored, episodes: pd.DataFrame) -> dict[str, float]:
    """A second that could not be judged counts as not ischemic.

    An episode that is marked only in leads that the record lacks need not be found, but finding it is right.
    """
    ischemic = episodes[episodes["kind"] == "ischemic"]
    visible = ischemic[ischemic["signal"] < len(result.leads)]
    true, found = merged(visible), merged(result.episodes)
    large = count_episodes(found, merged(visible[~(visible["peak_mv"].abs() < EPISODE_MV)]))
    seconds = np.arange(int(result.duration_s)) + 0.5
    inside = is_inside(true, seconds)
    scores = result.trend["ischemia"].fillna(0).to_numpy()[(seconds // ROW_SECONDS).astype(int)]
    # In a record that is mostly ischemic, no reference can be found.
    auc = roc_area(inside, scores) if inside.any() and inside.mean() < 0.5 else np.nan
    return count_episodes(found, true) | {
        "large": large["true"],
        "large_detected": large["detected"],
        "confirmed": count_episodes(found, merged(ischemic))["confirmed"],
        "days": result.duration_s / _SECONDS_PER_DAY,
        "auc": auc,
    }


def _apart(item: SubjectWindows, rows: np.ndarray) -> Record:
    """A window at the start of every other row of the trend, so that none is mixed with a neighbour."""
    size = round(ROW_SECONDS * item.fs)
    length = item.signals.shape[-1]
    signal = np.full((len(rows), 2 * size), np.nan, np.float32)
    signal[:, :length] = item.signals[rows, :size]
    return Record(signal.reshape(1, -1), item.fs, ["ECG"], item.name)


def score_windows(method: Method, item: SubjectWindows, reference: np.ndarray | None = None) -> dict[str, float]:
    """All windows but those of the ``reference``. One that could not be judged counts as not ischemic."""
    reference = np.flatnonzero(~item.ischemic)[::_REFERENCE_STRIDE] if reference is None else reference
    # Shuffled, so that nothing is learned from a window's neighbours in time.
    rows = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(item.ischemic)), reference))
    chances = method(_apart(item, rows), _apart(item, reference), species="human").trend["ischemia"].to_numpy()
    return {"windows": len(rows), "wrong": int(((chances[::2] > 0.5) != item.ischemic[rows]).sum())}


def _scores(model: Monitor, item: EpisodeRecord | SubjectWindows) -> dict[str, dict[str, float]]:
    rule = monitor_by(ST_RULE, model.device)
    if isinstance(item, SubjectWindows):
        alone = EpisodeFinder(model._judge_of_each_row, model.device)
        return {"model": score_windows(alone, item), ST_RULE: score_windows(rule, item)}
    record, episodes = item.load()
    return {"model": score_record(model.monitor(record), episodes), ST_RULE: score_record(rule(record), episodes)}


def count_all(model: Monitor, items: Iterable[Any]) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row of counts per record and method, and why other records have none."""
    rows = []
    failures = {}
    for item in items:
        try:
            about = {"record": item.name, "subject": item.subject}
            rows += [about | {"method": name} | counts for name, counts in _scores(model, item).items()]
        except EcgError as error:
            failures[item.name] = cause_of(error, item.name)
    if not rows:
        first = next((f". The first, {name}: {cause}" for name, cause in failures.items()), "")
        raise EcgError(f"no record could be monitored{first}")
    return pd.DataFrame(rows, columns=["record", "subject", "method", *COUNT_COLUMNS]), failures


def _figures(counts: pd.DataFrame) -> dict[str, Any]:
    table = counts.assign(with_auc=counts["auc"].notna()).groupby("subject")[[*COUNT_COLUMNS, "with_auc"]].sum()
    sums = {name: column.to_numpy(float) for name, column in table.items()}
    return (
        {name: int(sums[name].sum()) for name in (*_EPISODE_COUNTS, "with_auc", "windows")}
        | share("sensitivity", sums["detected"], sums["true"], are_counts=True)
        | share("large_sensitivity", sums["large_detected"], sums["large"], are_counts=True)
        | share("false_per_day", sums["found"] - sums["confirmed"], sums["days"])
        | share("predictivity", sums["confirmed"], sums["found"], are_counts=True)
        | share("duration_sensitivity", sums["shared_s"], sums["true_s"])
        | share("duration_predictivity", sums["shared_s"], sums["found_s"])
        | share("auc", sums["auc"], sums["with_auc"])
        | share("error", sums["wrong"], sums["windows"], are_counts=True)
    )


def episode_figures(counts: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """For each method, over all episodes. The AUC is per second, and a mean over records."""
    return {str(method): _figures(own) for method, own in counts.groupby("method", sort=False)}


def by_episodes(model: Monitor, data: EcgData, split: str) -> Evaluation:
    counts, failures = count_all(model, data.annotations(split))
    return Evaluation({"left_out": failures, "per_method": episode_figures(counts)}, counts, [])
