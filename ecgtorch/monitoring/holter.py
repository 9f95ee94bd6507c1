"""The figures of a Holter report."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ecgtorch.beats.rhythm.episodes import Episodes, are_in, spans_of_any
from ecgtorch.beats.rhythm.labels import WITHOUT_RATE
from ecgtorch.english import clock, counted, listed
from ecgtorch.tensors.padded import runs_of

# The lowest and the highest rate are means over so many intervals in a row, so that no one beat decides them.
_INTERVALS_PER_RATE = 8
_ECTOPICS = {"s": "supraventricular", "v": "ventricular"}
FIGURES = (
    *("beats", "noise_s", "af_s", "af_burden", "mean_rate_bpm"),
    *(f"{name}_rate_{unit}" for name in ("lowest", "highest") for unit in ("bpm", "at_s")),
    *("longest_pause_s", "longest_pause_at_s", "pauses"),
    *(f"{letter}_{name}" for letter in _ECTOPICS for name in ("beats", "pairs", "runs")),
)


def _seconds_in(episodes: Episodes, *rhythms: str) -> float:
    return float(np.diff(spans_of_any(episodes, rhythms)).sum())


def _rates(times: np.ndarray, rr: pd.Series) -> dict[str, float]:
    rates = (60 / rr.rolling(min(_INTERVALS_PER_RATE, max(rr.count(), 1)), center=True).mean()).dropna()
    figures = {"mean_rate_bpm": 60 / rr.mean() if rr.count() else np.nan}
    for name, pick in (("lowest", np.argmin), ("highest", np.argmax)):
        place = rates.index[pick(rates)] if len(rates) else None
        figures |= {f"{name}_rate_bpm": np.nan if place is None else rates[place]}
        figures |= {f"{name}_rate_at_s": np.nan if place is None else times[place]}
    return {name: float(value) for name, value in figures.items()}


def _longest_pause(times: np.ndarray, rr: pd.Series, episodes: Episodes) -> dict[str, float]:
    """The longest interval or, if that is longer, time that is still: at an end of the record, or between artefacts."""
    pauses = spans_of_any(episodes, ("pause",))
    starts, lengths = np.r_[times - rr, pauses[:, 0], np.nan], np.r_[rr, np.diff(pauses)[:, 0], np.nan]
    longest = np.nan_to_num(lengths, nan=-1).argmax()
    return {
        "longest_pause_s": float(lengths[longest]),
        "longest_pause_at_s": float(starts[longest]),
        "pauses": len(pauses),
    }


def holter_figures(beats: pd.DataFrame, episodes: Episodes, duration: float, is_human: bool) -> dict[str, float]:
    """Beats in noise or in ventricular fibrillation count in no rate, and as no ectopic ones."""
    times, unclear = beats["time_s"].to_numpy(), spans_of_any(episodes, WITHOUT_RATE)
    is_clear = ~are_in(unclear, times)
    crosses = np.diff(np.searchsorted(unclear.ravel(), times, "right"), prepend=0) != 0
    rr = pd.Series(np.where(is_clear & ~crosses, beats["rr_s"], np.nan))
    noise, af = _seconds_in(episodes, "noise"), _seconds_in(episodes, "af") if is_human else np.nan
    figures = {"beats": len(beats), "noise_s": noise, "af_s": af, "af_burden": af / max(duration - noise, 1e-9)}
    figures |= _rates(times, rr) | _longest_pause(times, rr, episodes)
    for letter in _ECTOPICS:
        sizes = np.diff(runs_of(is_clear & (beats["type"] == letter.upper()).to_numpy()))
        counts = {"beats": sizes.sum(), "pairs": (sizes == 2).sum(), "runs": (sizes > 2).sum()}
        figures |= {f"{letter}_{name}": int(count) for name, count in counts.items()}
    return figures


def holter_sentences(figures: Mapping[str, float]) -> Iterator[str]:
    if np.isfinite(figures["lowest_rate_bpm"]):
        low, high = (
            f"{figures[f'{x}_rate_bpm']:.0f} at {clock(figures[f'{x}_rate_at_s'])}" for x in ("lowest", "highest")
        )
        mean = f"{figures['mean_rate_bpm']:.0f} per minute"
        yield f"The mean heart rate is {mean}. Over eight intervals, the lowest is {low} and the highest {high}."
    if np.isfinite(longest := figures["longest_pause_s"]):
        yield f"The longest time between beats is {longest:.1f} s, from {clock(figures['longest_pause_at_s'])}."
    if figures["af_s"] > 0:
        yield f"The burden of atrial fibrillation is {figures['af_burden']:.1%}."
    kinds = []
    for letter, name in _ECTOPICS.items():
        beats, pairs, runs = (int(figures[f"{letter}_{x}"]) for x in ("beats", "pairs", "runs"))
        kinds.append(f"{beats:,} as {name}" + f" ({counted(pairs, 'pair')}, {counted(runs, 'run')})" * (beats > 1))
    if figures["beats"]:
        yield f"Of {counted(int(figures['beats']), 'beat')}, it marks {listed(kinds)}."
