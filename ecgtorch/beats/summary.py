"""Each record's figures from the tables of its beats, with how far they can be trusted."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.detection.quality import POOR, follows_noise, quality_per_second
from ecgtorch.beats.species import TimeScale
from ecgtorch.beats.types.classification import is_ectopic, preferring, usual_beats
from ecgtorch.beats.waves.conduction import conducted_only
from ecgtorch.beats.waves.delineation import Waves
from ecgtorch.beats.waves.intervals import intervals_ms, rr_intervals
from ecgtorch.targets.beat_types import BEAT_TYPES
from ecgtorch.tensors.padded import lengths_of, quantiles, take, within

# A record has a PR interval if this share of its measured beats has a P wave. Fibrillation gets one now and then.
LEAST_P_SHARE = 0.4
# Where a P wave's height is taken, as shares of its duration.
_P_PROBES = (0.25, 0.4, 0.55, 0.7)
# The standard uncertainty of QT is the root of the sum of the squares of the network's spread, the standard error of
# the beats' median, a floor in ms on the human time scale, and a share of the tangent's lead. These two were set so
# that twice the uncertainty covers most errors in cross-validation.
_FLOOR_MS, _LEAD_SHARE = 5.0, 0.4
# For a normal distribution, this many median deviations over the root of the count are the median's standard error.
_DEVIATIONS_PER_ERROR = 1.86
# The lead that is assumed where no tangent can be drawn.
_UNKNOWN_LEAD_MS = 60.0


def _median(values: Tensor, chosen: Tensor) -> Tensor:
    """(batch, 1), NaN where none of the ``chosen`` is known."""
    known = chosen & values.isfinite()
    return quantiles(values, known, (0.5,))[0].masked_fill(~known.any(-1, keepdim=True), torch.nan)


def with_measured(marks: dict[str, Tensor], present: Tensor) -> dict[str, Tensor]:
    """With ``is_measured``, the beats that a record's intervals and levels come from: neither ectopic nor noisy."""
    usual = usual_beats(marks["type"], present) if "type" in marks else present
    return marks | {"is_measured": preferring(marks["quality"] >= POOR, usual)}


def beat_marks(detection: Detection, waves: Waves | None, types: Tensor | None) -> dict[str, Tensor]:
    """Tables (batch, slot): ``r``, any wave bounds and ``type``, the best lead's ``quality``, and what figures need."""
    peaks = detection.beats.samples.to(detection.scale.factors.dtype)
    marks = {"r": peaks}
    if waves is not None:
        marks |= conducted_only(waves.bounds, detection)
        marks |= {"t_end_spread": waves.t_end_spread, "tangent_lead": waves.tangent_lead}
    if types is not None:
        marks["type"] = types
    marks |= {
        "quality": detection.quality.at(peaks / detection.fs).amax(1),
        "follows_noise": follows_noise(detection),
        "gapless_rr_ms": rr_intervals(detection.signal, detection.lengths, detection.fs, detection.scale, peaks),
    }
    return with_measured(marks, detection.beats.present)


def _qt_uncertainty(marks: dict[str, Tensor], qt: Tensor, fs: float, factors: Tensor) -> Tensor:
    ms = 1000 / fs
    measured = marks["is_measured"] & qt.isfinite()
    deviation = _median((qt - _median(qt, measured)).abs(), measured)
    scatter = _DEVIATIONS_PER_ERROR * deviation / measured.sum(-1, keepdim=True).sqrt()
    lead = (_median(marks["tangent_lead"], measured) * ms * factors).nan_to_num(_UNKNOWN_LEAD_MS) / factors
    spread = _median(marks["t_end_spread"], measured) * ms
    terms = (_FLOOR_MS / factors, spread, scatter, _LEAD_SHARE * lead)
    return torch.stack(terms).square().sum(0).sqrt()


def _p_height(detection: Detection, marks: dict[str, Tensor], chosen: Tensor) -> Tensor:
    """(batch, 1): the height of the ``chosen`` beats' mean P wave over that of their complex, in the best lead."""

    def mean_at(samples: Tensor) -> Tensor:
        values = take(detection.signal, samples.nan_to_num().round().long().clamp(0, detection.signal.shape[-1] - 1))
        return values.masked_fill(~chosen[:, None], torch.nan).nanmean(-1)

    onset, end = mean_at(marks["p_on"]), mean_at(marks["p_off"])
    heights = [mean_at(marks["p_on"].lerp(marks["p_off"], x)) - onset.lerp(end, x) for x in _P_PROBES]
    complexes = (mean_at(marks["r"]) - mean_at(marks["qrs_on"])).abs().nan_to_num().amax(1, keepdim=True)
    return torch.stack(heights).abs().nan_to_num().amax(0).amax(1, keepdim=True) / complexes


def _poor_share(detection: Detection) -> Tensor:
    is_poor = quality_per_second(detection).amax(1) < POOR
    seconds = (
        lengths_of(detection.signal, detection.lengths).to(detection.scale.factors.dtype) / detection.fs - 1e-9
    ).ceil()
    return (is_poor & within(seconds.long(), is_poor.shape[-1])).sum(-1, keepdim=True) / seconds[:, None]


def signal_figures(detection: Detection, marks: dict[str, Tensor]) -> dict[str, Tensor]:
    """Those figures of each record that need more than its ``marks``, each (batch, 1)."""
    figures = {"poor_share": _poor_share(detection)}
    if "p_on" in marks:
        has_p_wave = marks["is_measured"] & (marks["qrs_on"] - marks["p_on"]).isfinite()
        figures["p_height"] = _p_height(detection, marks, has_p_wave)
    return figures


def record_figures(marks: dict[str, Tensor], present: Tensor, fs: float, scale: TimeScale) -> dict[str, Tensor]:
    """The figures of each record by name, each (batch, 1). Those of waves and types come if ``marks`` hold these."""
    measured = marks["is_measured"]
    intervals = intervals_ms(marks["gapless_rr_ms"], fs, scale, marks)
    rr = intervals.pop("rr_ms")
    known = rr.isfinite() & present
    figures = {
        "beats": present.sum(-1, keepdim=True).to(rr.dtype),
        "heart_rate_bpm": 60_000 * known.sum(-1, keepdim=True) / torch.where(known, rr, 0.0).sum(-1, keepdim=True),
        "rr_ms": _median(rr, present),
        "time_scale": scale.factors,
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
    if "p_on" in marks:
        has_p_wave = measured & intervals["pr_ms"].isfinite()
        figures["p_share"] = has_p_wave.sum(-1, keepdim=True).to(rr.dtype) / measured.sum(-1, keepdim=True)
        figures["pr_ms"] = figures["pr_ms"].masked_fill(figures["p_share"] < LEAST_P_SHARE, torch.nan)
        figures["qt_uncertainty_ms"] = _qt_uncertainty(marks, intervals["qt_ms"], fs, scale.factors)
    return figures
