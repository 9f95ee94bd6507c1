"""What a command found in all its records."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ecgtorch.beats.rhythm.findings import count_rhythms, count_sentences, rhythm_of
from ecgtorch.beats.rhythm.labels import VENTRICULAR
from ecgtorch.english import counted, duration_text
from ecgtorch.inference.rows import OK
from ecgtorch.monitoring.verdict import ISCHEMIC, NOT_ISCHEMIC, SHORTEST_EPISODE, UNKNOWN
from ecgtorch.summary import Summary

UNSUPPORTED = "The column unsupported lists the labels that a record cannot show. Do not rely on those."


def describe_doubts(doubts: dict[str, str], beside: Summary | None = None) -> list[str]:
    """A line for each grave finding, so that no lesser doubt hides it, and one for the rest.

    If the summary that they stand ``beside`` has counted the former, they are not counted again.
    """
    groups: dict[str | None, list[str]] = {kind: [] for kind in (*VENTRICULAR, "pause", None)}
    for name, doubt in doubts.items():
        kinds = set(map(rhythm_of, doubt.split("; ")))
        groups[next(kind for kind in groups if kind is None or kind in kinds)].append(f"{name}: {doubt}")
    lines = []
    for kind, own in groups.items():
        count = f"{len(own)} records raise doubts." if kind is None else "".join(count_sentences({kind: len(own)}))
        is_counted = len(own) < 2 or (kind and beside and beside.counts)
        lines += own[:1] if is_counted else [f"{count} The first, {own[0]}"]
    return lines


def tally(table: pd.DataFrame, verb: str, out: Path | None = None) -> str:
    """Such as "6 of 8 records scored; 2 failed; see p.csv"."""
    has_result = table["status"] == OK
    is_done = has_result.groupby(table["record"]).any()
    failed, failed_windows = (~is_done).sum(), (~has_result & table["record"].map(is_done)).sum()
    parts = {
        f"{is_done.sum()} of {len(is_done)} records {verb}": True,
        f"{failed} failed": failed,
        f"{failed_windows} windows have no result": failed_windows,
        f"see {out}": out,
    }
    return "; ".join(part for part, applies in parts.items() if applies)


def marking_summary(table: pd.DataFrame, summaries: Sequence[Summary]) -> Summary:
    """From the table of ``ecgtorch beats``, and the ``summaries`` of the records that could be marked."""
    if len(summaries) < 2:
        return summaries[0] if summaries else Summary(["No record could be marked."])
    low, high = table["heart_rate_bpm"].agg(["min", "max"])
    rates = f", at heart rates from {low:.0f} to {high:.0f} per minute" if np.isfinite(low) else ""
    total = f"The detector finds {counted(int(table['beats'].sum()), 'beat')} in {len(summaries):,} records{rates}."
    return Summary([total], counts=count_rhythms(summary.findings for summary in summaries))


def _of_episodes(monitored: pd.DataFrame) -> str:
    if not monitored["episodes"].any():
        cleared = int((monitored["verdict"] == NOT_ISCHEMIC).sum())
        return f"No ischemic episode was found in {counted(cleared, 'record')}." if cleared else ""
    most = monitored.loc[monitored["burden_s"].idxmax()]
    return (
        f"Episodes that look ischemic were found in {(monitored['episodes'] > 0).sum():,} of "
        f"{counted(len(monitored), 'record')}. They last longest in {Path(most['record']).name}, for "
        f"{duration_text(most['burden_s'])} in all."
    )


def monitoring_summary(table: pd.DataFrame, findings: Sequence[Sequence[str]]) -> Summary:
    """From the table of ``ecgtorch monitor``, and each record's ``findings``."""
    monitored = table[table["status"] == OK]
    if monitored.empty:
        return Summary(["No record could be monitored."])
    is_judged = monitored["judged_s"] > 0
    is_short = is_judged & (monitored["duration_s"] < SHORTEST_EPISODE)
    others = monitored[is_judged & ~is_short]
    sentences = [_of_episodes(others)] if len(others) else []
    if is_short.any():
        short = counted(int(is_short.sum()), "record")
        count = (monitored["verdict"][is_short] == ISCHEMIC).sum()
        sentences.append(f"Of {short} under {SHORTEST_EPISODE:g} s, the beats look ischemic in {count or 'none'}.")
    if unknown := int((is_judged & (monitored["verdict"] == UNKNOWN)).sum()):
        sentences.append(f"In {counted(unknown, 'record')}, the monitor cannot tell whether the ST level is ischemic.")
    if not is_judged.all():
        sentences.append(f"The ST segment could not be judged in {counted(int((~is_judged).sum()), 'record')}.")
    return Summary(sentences, counts=count_rhythms(findings))


def neighbours_summary(table: pd.DataFrame) -> Summary:
    """From the table of ``ecgtorch similar``."""
    if table.empty:
        return Summary(["No similar record was found."])
    best = table.loc[table["distance"].idxmin()]
    query, neighbour = Path(best["record"]).name, Path(best["neighbour"]).name
    distance = f"at a distance of {best['distance']:.3g}"
    count = table["record"].nunique()
    if count == 1:
        return Summary([f"The beat that is most like that of {query} is in {neighbour}, {distance}."])
    closest = f"The most alike are {query} and {neighbour}, {distance}."
    return Summary([f"Neighbours were found for {count:,} records.", closest])
