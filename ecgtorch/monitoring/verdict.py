"""What a monitored record's ST segment shows, as a verdict and in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ecgtorch.english import clock, counted, duration_text, listed

if TYPE_CHECKING:
    from ecgtorch.monitoring.result import Monitored

#: In mV: an episode lasts while the ST deviation is over the first, and reaches the second.
EDGE_MV, EPISODE_MV = 0.05, 0.1
#: In seconds.
SHORTEST_EPISODE = 30.0
ISCHEMIC, NOT_ISCHEMIC, UNKNOWN = "ischemic", "not ischemic", "unknown"
#: Each cause of a shift: its name in a table, and how a finding goes on after saying where the shift is.
CAUSES = {
    "unknown": ("Not known", "without looking like the episodes that the monitor knows"),
    "drift": ("Slow drift", "as a slow drift"),
    "new_reference": ("A new reference", "from the old reference to a new one"),
    "conduction": ("Conduction", "in beats whose abnormal conduction can itself move it"),
    "axis": ("Axis shift", "in a step with the complexes, as with a change of posture"),
    "heart_rate": ("Heart rate", "with a faster heart rate"),
}
# In mV: an ST level beyond these would itself catch a reader's eye. On its way to a tall T wave, a sound one may rise
# to this share of that wave, up to the last limit.
_LOWEST_MV, _HIGHEST_MV, _SHARE_OF_T, _HIGHEST_BEFORE_T_MV = -0.12, 0.2, 0.55, 0.5
_MOST_MOVES_NAMED = 10


class Verdict(NamedTuple):
    """One ``word`` for a record, and the ``sentences`` that it rests on."""

    word: str
    sentences: list[str]


def _largest(table: pd.DataFrame) -> Any:
    return table.loc[table["peak_mv"].abs().idxmax()]


def _extent(table: pd.DataFrame) -> str:
    worst = _largest(table)
    return (
        f"The ST segment {'falls' if worst['peak_mv'] < 0 else 'rises'} by up to {abs(worst['peak_mv']):.2f} mV, in "
        f"lead {worst['lead']} at {clock(worst['peak_s'])}"
    )


def _per_lead(result: "Monitored", rows: pd.DataFrame, column: str) -> pd.Series:
    return pd.Series({lead: rows[f"{column}_{lead}_mv"].mean() for lead in result.leads}).dropna()


def largest_deviation(result: "Monitored") -> tuple[str, float]:
    """The lead and the size in mV: of a record too short for an episode its mean, and otherwise of any row."""
    if result.duration_s < SHORTEST_EPISODE:
        deviations = _per_lead(result, result.trend, "st_deviation")
    else:
        columns = {lead: result.trend[f"st_deviation_{lead}_mv"].dropna() for lead in result.leads}
        deviations = pd.Series({lead: own[own.abs().idxmax()] for lead, own in columns.items() if len(own)})
    lead = str(deviations.abs().idxmax())
    return lead, float(deviations[lead])


def _of_a_short_record(result: "Monitored") -> Verdict:
    chance, (lead, deviation) = result.trend["ischemia"].mean(), largest_deviation(result)
    word = ISCHEMIC if chance > 0.5 else UNKNOWN if abs(deviation) >= EPISODE_MV else NOT_ISCHEMIC
    looks = {ISCHEMIC: "look", NOT_ISCHEMIC: "do not look", UNKNOWN: "may or may not be"}[word]
    return Verdict(
        word,
        [
            f"The beats {looks} ischemic beside the reference, with a probability of {chance:.2f}.",
            f"The ST segment deviates by up to {deviation:+.2f} mV, in lead {lead}.",
            "The record is too short to hold an episode.",
        ],
    )


def _on_the_level_at_rest(result: "Monitored") -> list[str]:
    """A reference that was found in the record may itself be ischemic."""
    if result.reference.source != "found" or result.species != "human":
        return []
    rows = result.trend[result.trend["time_s"].between(result.reference.start_s, result.reference.end_s)]
    levels = _per_lead(result, rows, "st_reference")
    # Lead aVR shows the others upside down.
    signs = pd.Series(1, levels.index).mask(levels.index == "aVR", -1)
    t_waves = (signs * _per_lead(result, rows, "t")).reindex(levels.index).fillna(0)
    highest = (_SHARE_OF_T * t_waves).clip(_HIGHEST_MV, _HIGHEST_BEFORE_T_MV)
    odd = levels[(signs * levels <= _LOWEST_MV) | (signs * levels >= highest)]
    if odd.empty:
        return []
    where = listed([f"{level:+.2f} mV in lead {lead}" for lead, level in odd.items()])
    return [
        f"Even in the reference, the ST level is {where}. The monitor cannot tell whether that is usual for this heart "
        "or lasting ischemia, unless you give it a reference from a time without ischemia."
    ]


def _on_shifts(shifts: pd.DataFrame) -> Iterator[str]:
    for cause, (_, words) in CAUSES.items():
        own = shifts[shifts["cause"] == cause]
        if len(own):
            yield f"{_extent(own)}, {words}" + f" ({len(own):,} such shifts)" * (len(own) > 1) + "."


def verdict_of(result: "Monitored") -> Verdict:
    if result.reference.source == "none":
        return Verdict(UNKNOWN, [result.reference.description])
    if result.duration_s < SHORTEST_EPISODE:
        return _of_a_short_record(result)
    shifts = result.shifts[result.shifts["peak_mv"].abs() >= EPISODE_MV]
    is_explained = shifts["cause"] == "heart_rate"
    doubts = list(_on_shifts(shifts[~is_explained]))
    if doubts:
        doubts.append(f"The monitor cannot tell whether {'these are' if len(doubts) > 1 else 'that is'} ischemia.")
    doubts += _on_the_level_at_rest(result)
    by_rate = [f"{sentence[:-1]}, and that does not look ischemic." for sentence in _on_shifts(shifts[is_explained])]
    whole, judged = duration_text(result.duration_s), duration_text(result.judged_s)
    if count := len(result.episodes):
        looks = f"{count} {'episodes look' if count > 1 else 'episode looks'} ischemic"
        burden = f"for {duration_text(result.burden_s)} of {whole} ({result.burden:.1%})"
        return Verdict(ISCHEMIC, [f"{looks}, {burden}.", f"{_extent(result.episodes)}.", *doubts, *by_rate])
    stretch = f"the whole {whole}" if judged == whole else f"the {judged} of {whole} that could be judged"
    if doubts:
        return Verdict(UNKNOWN, [*doubts, *by_rate, f"Apart from that, no episode stands out in {stretch}."])
    return Verdict(NOT_ISCHEMIC, [f"No ischemic episode was found in {stretch}.", *by_rate])


def reference_sentences(result: "Monitored") -> list[str]:
    """What the reference is, and when and how far it has moved."""
    if result.reference.source == "none":
        return []
    moves = result.shifts[result.shifts["moves_reference"]]
    named = moves.loc[moves["peak_mv"].abs().nlargest(_MOST_MOVES_NAMED).index].sort_index()
    whens = {"axis": "at {0}, with an axis shift", "new_reference": "at {0}, where it was found anew"}
    parts = [
        f"by {move['peak_mv']:+.2f} mV in lead {move['lead']} "
        + whens.get(move["cause"], "slowly from {0} to {1}").format(clock(move["start_s"]), clock(move["end_s"]))
        for move in named.to_dict("records")
    ]
    more = f" It also made {counted(len(moves) - len(named), 'smaller move')}." * (len(named) < len(moves))
    return [result.reference.description, *([f"Its ST level moved {'; '.join(parts)}.{more}"] if parts else [])]
