"""Each record's figures from the tables of its beats, with how far they can be trusted."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.classification import BEAT_TYPES, is_ectopic, preferring, usual_beats
from ecgtorch.beats.delineation import Waves
from ecgtorch.beats.intervals import intervals_ms
from ecgtorch.beats.quality import POOR, quality_per_second
from ecgtorch.beats.survey import Survey
from ecgtorch.functional._padded import lengths_of, quantiles, within

# An interval of this many usual ones, with poor quality in its middle, is taken to hide beats.
_LONG_INTERVAL = 1.6
# The standard uncertainty of QT, in ms on the human time scale, is the root of the sum of the squares of a floor and
# of these shares of the network's spread, the tangent's lead and the standard error of the beats' median.
_FLOOR_MS, _SPREAD_SHARE, _LEAD_SHARE, _SCATTER_SHARE = 8.0, 0.5, 0.4, 1.0
# The lead that is assumed where no tangent can be drawn.
_UNKNOWN_LEAD_MS = 60.0


def _median(values: Tensor, chosen: Tensor) -> Tensor:
    """(batch, 1), NaN where none of the ``chosen`` is known."""
    known = chosen & values.isfinite()
    return quantiles(values, known, (0.5,))[0].masked_fill(~known.any(-1, keepdim=True), torch.nan)


def beat_marks(survey: Survey, waves: Waves | None, types: Tensor | None) -> dict[str, Tensor]:
    """Tables (batch, slot): ``r``, any wave bounds and ``type``, the best lead's ``quality``, and ``is_measured``.

    The last marks the beats that a record's intervals and levels come from: those that are neither ectopic nor noisy.
    """
    present, peaks = survey.beats.present, survey.beats.samples.to(survey.scale.factors.dtype)
    intervals = pad(peaks, (1, 0), value=torch.nan).diff()
    at_beat, between = (survey.quality.at(at / survey.fs).amax(1) for at in (peaks, peaks - intervals.nan_to_num() / 2))
    follows_noise = (between < POOR) & (intervals > _LONG_INTERVAL * _median(intervals, present))
    usual = present if types is None else usual_beats(types, present)
    marks = {"r": peaks} | ({} if waves is None else waves.bounds) | ({} if types is None else {"type": types})
    return marks | {
        "quality": at_beat,
        "follows_noise": follows_noise,
        "is_measured": preferring(at_beat >= POOR, usual),
    }


def _qt_uncertainty(survey: Survey, waves: Waves, qt: Tensor, measured: Tensor) -> Tensor:
    ms, factors = 1000 / survey.fs, survey.scale.factors
    measured = measured & qt.isfinite()
    deviation = _median((qt - _median(qt, measured)).abs(), measured)
    # For a normal distribution, 1.86 median deviations over the root of the count are the median's standard error.
    scatter = 1.86 * deviation / measured.sum(-1, keepdim=True).sqrt()
    lead = (_median(waves.tangent_lead, measured) * ms * factors).nan_to_num(_UNKNOWN_LEAD_MS) / factors
    spread = _median(waves.t_end_spread, measured) * ms
    terms = (_FLOOR_MS / factors, _SPREAD_SHARE * spread, _LEAD_SHARE * lead, _SCATTER_SHARE * scatter)
    return torch.stack(terms).square().sum(0).sqrt()


def _poor_share(survey: Survey) -> Tensor:
    is_poor = quality_per_second(survey).amax(1) < POOR
    seconds = (lengths_of(survey.signal, survey.lengths).to(survey.scale.factors.dtype) / survey.fs - 1e-9).ceil()
    return (is_poor & within(seconds.long(), is_poor.shape[-1])).sum(-1, keepdim=True) / seconds[:, None]


def record_figures(survey: Survey, waves: Waves | None, marks: dict[str, Tensor]) -> dict[str, Tensor]:
    """Each as (batch, 1). Which there are depends on whether ``marks`` hold waves and types."""
    present, measured = survey.beats.present, marks["is_measured"]
    intervals = intervals_ms(survey.signal, survey.lengths, survey.fs, survey.scale, marks)
    rr = intervals.pop("rr_ms")
    known = rr.isfinite() & present
    figures = {
        "beats": survey.beats.counts[:, None].to(rr.dtype),
        "heart_rate_bpm": 60_000 * known.sum(-1, keepdim=True) / torch.where(known, rr, 0.0).sum(-1, keepdim=True),
        "rr_ms": _median(rr, present),
        "time_scale": survey.scale.factors,
        "poor_share": _poor_share(survey),
    }
    corrected = measured
    if "type" in marks:
        ectopic = is_ectopic(marks["type"]) & present
        # The pause after an ectopic beat is not the interval that QT has adapted to.
        corrected = preferring(~pad(ectopic, (1, 0))[:, :-1], measured)
        figures["ectopic_beats"] = ectopic.sum(-1, keepdim=True).to(rr.dtype)
        for code, name in enumerate(BEAT_TYPES):
            figures[f"{name.lower()}_beats"] = (present & (marks["type"] == code)).sum(-1, keepdim=True).to(rr.dtype)
    for name, values in intervals.items():
        figures[name] = _median(values, corrected if name.startswith("qtc") else measured)
    if waves is not None:
        figures["qt_uncertainty_ms"] = _qt_uncertainty(survey, waves, intervals["qt_ms"], measured)
    return figures
