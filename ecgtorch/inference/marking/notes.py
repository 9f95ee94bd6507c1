"""What to tell the user about a record's beats and intervals."""

from collections.abc import Iterator

import numpy as np

from ecgtorch.beats.rhythm.episodes import Episodes, spans_of_any
from ecgtorch.beats.rhythm.labels import NOT_SINUS, RHYTHMS, WITHOUT_PR
from ecgtorch.beats.species import SPECIES, species_at
from ecgtorch.beats.summary import LEAST_P_SHARE
from ecgtorch.english import listed

# Times are on the human time scale.
#: From this uncertainty on, a QT interval should be checked by eye.
DOUBTFUL_QT_MS = 18.0
# A briefer complex is implausible.
_BRIEFEST_QRS_MS = 45.0
# A record gets a note if it is noisy or missing for a larger share of the time.
_MOST_POOR_SHARE = 0.2
# As a share of the complex. In a regular rhythm the delineator expects P waves, and marks them even on a flat line.
_LOWEST_P_HEIGHT = 0.02
#: From this share of its time on, a record has no sinus rhythm to speak of.
MOSTLY = 0.8
# Other rhythms that take under this share of it hardly move a median.
_NOTABLE = 0.02
# From this share of the heart rate on, a reader of a table would wonder that the RR interval gives another rate.
_RATES_PART = 0.05
_SET_SPECIES = "set species= (--species on the command line)"


def _implausible(figures: dict[str, float], name: str) -> Iterator[str]:
    species = SPECIES[name]
    limits = {
        "heart_rate_bpm": ("a heart rate of {:.0f}", species.heart_rates),
        "qrs_ms": ("a QRS of {:.0f} ms", (_BRIEFEST_QRS_MS / species.time_scale, species.qt_ms[1])),
        "qt_ms": ("a QT of {:.0f} ms", species.qt_ms),
    }
    for column, (words, (low, high)) in limits.items():
        if column in figures and (figures[column] < low or figures[column] > high):
            yield words.format(figures[column])
    if figures.get("qt_ms", 0) > figures["rr_ms"]:
        yield "a QT longer than RR"


def _interval_notes(figures: dict[str, float]) -> Iterator[str]:
    if figures["ectopic_beats"] == figures["beats"]:
        yield "all beats are ectopic, so the intervals are theirs"
    if figures["q_beats"] > figures["n_beats"]:
        yield "the intervals are mostly those of paced or unreadable beats"
    if figures["p_share"] < LEAST_P_SHARE:
        yield "no PR interval, since most beats show no P wave"
    elif figures["p_height"] < _LOWEST_P_HEIGHT:
        yield "the P waves are so low that there may be none; check PR by eye"
    if figures["qt_uncertainty_ms"] * figures["time_scale"] >= DOUBTFUL_QT_MS:
        yield f"QT is uncertain by {figures['qt_uncertainty_ms']:.0f} ms; check the end of the T wave by eye"


def rate_against_rr(figures: dict[str, float], least_share: float = _RATES_PART) -> str:
    """Why the two disagree, if they do by more than rounding and by this share."""
    rate, rate_of_rr = figures["heart_rate_bpm"], 60_000 / figures["rr_ms"]
    if not abs(rate - rate_of_rr) > max(least_share * rate, 1):
        return ""
    return (
        f"the beats come unevenly, so the heart rate ({rate:.0f} per minute, from a mean RR interval of "
        f"{60_000 / rate:.0f} ms) is not that of the median RR interval ({figures['rr_ms']:.0f} ms, or "
        f"{rate_of_rr:.0f} per minute)"
    )


def rhythm_names(rhythms: Episodes) -> str:
    """Of those that are not the sinus node's."""
    return listed([RHYTHMS[rhythm].plain for rhythm in rhythms if rhythm in NOT_SINUS])


def share_not_sinus(rhythms: Episodes, duration: float) -> float:
    return float(np.diff(spans_of_any(rhythms, NOT_SINUS)).sum() / duration) if rhythms else 0.0


def rhythm_notes(rhythms: Episodes, duration: float, figures: dict[str, float]) -> list[str]:
    """Where one number for a whole record misleads."""
    share, names = share_not_sinus(rhythms, duration), rhythm_names(rhythms)
    if share >= MOSTLY:
        return [f"with {names}, the heart rate and the median intervals are not those of a sinus rhythm"]
    if share < _NOTABLE:
        return []
    mixed = f"the heart rate and the median intervals mix several rhythms, since {share:.0%} of the time has {names}"
    has_pr = set(rhythms) & set(WITHOUT_PR) and np.isfinite(figures.get("pr_ms", np.nan))
    return [mixed, "the PR interval is that of the remaining time alone"] if has_pr else [mixed]


def marking_notes(figures: dict[str, float], is_species_given: bool) -> list[str]:
    """From the figures of :func:`ecgtorch.beats.summary.record_figures`."""
    name = species_at(figures["time_scale"])
    notes = []
    if name != "human" and not is_species_given:
        notes.append(f"measured as a {name}, by its rate and its brief complexes; if it is none, {_SET_SPECIES}")
    if oddities := " and ".join(_implausible(figures, name)):
        notes.append(f"implausible for a {name}: {oddities}; check fs, or {_SET_SPECIES}")
    if figures["poor_share"] > _MOST_POOR_SHARE:
        notes.append(f"noisy or missing in all leads for {figures['poor_share']:.0%} of the time")
    notes += filter(None, [rate_against_rr(figures)])
    return [*notes, *_interval_notes(figures)] if "qt_ms" in figures else notes
