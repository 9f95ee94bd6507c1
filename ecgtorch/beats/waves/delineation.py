"""The bounds of the P wave, the QRS complex and the T wave."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.frames import FrameNetwork, shared
from ecgtorch.beats.neighbours import likeness, mean_around
from ecgtorch.beats.rhythm.finder import with_rhythms
from ecgtorch.beats.species import species_at
from ecgtorch.beats.waves.bounds import P_CLASS, T_CLASSES, wave_bounds
from ecgtorch.beats.waves.conduction import conducted_only
from ecgtorch.beats.waves.intervals import missing_before
from ecgtorch.beats.waves.tangent import tangent_ends
from ecgtorch.errors import EcgError
from ecgtorch.functional.gaps import may_have_gaps
from ecgtorch.functional.lynn import moving_sum
from ecgtorch.io.wfdb.annotations import WAVE_COLUMNS
from ecgtorch.tensors import full_precision, joined, widest_float
from ecgtorch.tensors.padded import lengths_of, per_lead, within

if TYPE_CHECKING:
    import pandas as pd

T_END_METHODS = ("combined", "network", "tangent")
# In the network's samples: the stretches into which a long signal is cut, and their margins. 61 s and 4 s at 250 Hz.
_CORE, _MARGIN = 15360, 1024
_WAVES = (("p_on", "p_off"), ("qrs_on", "qrs_off"), ("t_on", "t_peak", "t_off"))
# A wave in which more than this many seconds are missing gets no bounds.
_LONGEST_BRIDGED_GAP = 0.02
# The combined T end lies this share of the way from the network's to the tangent's.
_TANGENT_SHARE = 0.35
# How much later the tangent's end is counts only within these seconds. A tangent that ends much earlier has met a
# steep first limb, and one that ends much later a shifted baseline.
_TANGENT_LEAD = (-0.015, 0.06)
# A P wave is flat in some leads, so those that show none within these seconds have no say in its bounds.
_P_NEARBY = 0.1
# At most this much of one lead is passed over, or the ripples of fibrillation in a few would make up a wave.
_MOST_PASSED_OVER = 0.8
# A lead's T waves count by the square of their height within these seconds, and never by less than this share.
_T_NEARBY, _FLAT_T_WEIGHT = 2.0, 0.02
# From this share of the highest lead's, they count in full.
_AMPLE_T = 0.6
# That height is the sum of the slopes of the last limb, each over this many frames to either side.
_SLOPE_REACH = 2
# A bend under this share of a lead's standard deviation is rounding.
_LEAST_BEND = 1e-5
# A lead counts as straight only if it has no bend within this many frames to either side: a quarter of a second.
_BEND_REACH = 32
# A straight lead keeps this weight, so that the weights never sum to zero.
_STRAIGHT_WEIGHT = 1e-4


class Waves(NamedTuple):
    """Tables (batch, slot) in samples.

    Attributes:
        bounds: The columns of :func:`delineate` but ``r``.
        t_end_spread: The standard deviation of the network's own belief about each T end.
        tangent_lead: How much later the tangent's T end is than the network's.
    """

    bounds: dict[str, Tensor]
    t_end_spread: Tensor
    tangent_lead: Tensor


def check_t_end(t_end: str) -> str:
    if t_end not in T_END_METHODS:
        raise EcgError(f"t_end must be one of {', '.join(T_END_METHODS)}; got {t_end!r}")
    return t_end


def _moves(signal: Tensor, lengths: Tensor | None, hop: int) -> Tensor:
    """(batch, lead, frame): 1 where a lead has a signal, and near 0 where it is straight, as in a bridged gap."""
    bends = (signal[..., 2:] - 2 * signal[..., 1:-1] + signal[..., :-2]).abs_()
    if lengths is None:
        spread = signal.std(-1, keepdim=True)
    else:
        inside = within(lengths, signal.shape[-1])[:, None]
        counts = lengths[:, None, None]
        deviations = (signal - (signal * inside).sum(-1, keepdim=True) / counts) * inside
        spread = (deviations.square().sum(-1, keepdim=True) / (counts - 1)).sqrt()
        bends = bends * inside[..., 2:]
    moving = nn.functional.pad(bends > _LEAST_BEND * spread, (1, 1))[..., ::hop].to(signal.dtype)
    return nn.functional.max_pool1d(moving, 2 * _BEND_REACH + 1, 1, _BEND_REACH) + _STRAIGHT_WEIGHT


def _shared_p_waves(own: Tensor, shares: Tensor, rate: float) -> Tensor:
    """(batch, frame) from each lead's ``own`` probabilities: the mean over the leads that show a P wave nearby."""
    reach = round(_P_NEARBY * rate)
    showing = (shares * nn.functional.max_pool1d(own, 2 * reach + 1, 1, reach)).sum(1)
    return (shares * own).sum(1) / showing.clamp(min=1 - _MOST_PASSED_OVER / own.shape[1])


def _shared_t_waves(own: Tensor, shares: Tensor, slopes: Tensor, rate: float) -> Tensor:
    """(batch, 2, frame) from each lead's ``own`` (batch, lead, 2, frame). A flat T wave does not show where it ends."""
    reach = round(_T_NEARBY * rate)
    heights = moving_sum(own[:, :, -1] * slopes, 2 * reach + 1)
    relative = (heights / (_AMPLE_T * heights.amax(1, keepdim=True) + 1e-30)).clamp(max=1)
    weights = shares * (relative.square() + _FLAT_T_WEIGHT)
    return (own * weights[:, :, None]).sum(1) / weights.sum(1, keepdim=True)


def _probabilities(
    network: FrameNetwork, signal: Tensor, lengths: Tensor | None, detection: Detection, by_height: bool
) -> Tensor:
    """(batch, class, frame): the mean over the leads, by their quality there."""
    leads = signal.shape[1]
    count = network.count_frames(signal.shape[-1])
    pieces = network.pieces(signal.flatten(0, 1)[:, None], per_lead(lengths, leads), None, _CORE, _MARGIN)
    if leads == 1:
        return joined((logits.softmax(1) for logits in pieces), count)
    frames = torch.arange(count, device=signal.device)
    seconds = frames * (network.hop / network.fs / detection.scale.factors)
    shares = _moves(signal, lengths, network.hop).mul_(detection.quality.weights(seconds))
    shares /= shares.sum(1, keepdim=True)
    parts, waves = [], []
    done = 0
    for logits in pieces:
        own = logits.softmax(1).unflatten(0, (-1, leads))
        parts.append((own * shares[:, :, None, done : done + own.shape[-1]]).sum(1))
        waves.append(torch.cat([own[:, :, P_CLASS, None], own[:, :, T_CLASSES]], 2))
        done += own.shape[-1]
    means = torch.cat(parts, -1)
    inside = frames * network.hop < lengths_of(signal, lengths)[:, None, None]
    own, rate = torch.cat(waves, -1) * inside[:, :, None], network.fs / network.hop
    means[:, P_CLASS] = _shared_p_waves(own[:, :, 0], shares, rate)
    if not by_height:
        return means
    held = nn.functional.pad(signal[..., :: network.hop], (_SLOPE_REACH, _SLOPE_REACH), "replicate")
    slopes = (held[..., 2 * _SLOPE_REACH :] - held[..., : -2 * _SLOPE_REACH]).abs()
    means[:, T_CLASSES] = _shared_t_waves(own[:, :, 1:], shares, slopes, rate)
    return means


def _blank_waves_in_gaps(waves: dict[str, Tensor], missing: Tensor, longest: Tensor) -> None:
    end = missing.shape[-1] - 1
    for columns in _WAVES:
        bounds = (waves[columns[0]] - 1, waves[columns[-1]] + 1)
        start, stop = (missing.gather(-1, at.nan_to_num(end).ceil().clamp(0, end).long()) for at in bounds)
        for name in columns:
            waves[name] = waves[name].masked_fill(stop - start > longest, torch.nan)


def _combined(
    frames: dict[str, Tensor], lead: Tensor, peaks: Tensor, present: Tensor, last: Tensor, rate: float
) -> Tensor:
    """The T ends between the network's and the tangent's. One tangent is noisy, so like beats share their ``lead``."""
    alike = likeness(peaks / rate, (frames["qrs_off"] - frames["qrs_on"]) / rate, present)
    lead = mean_around(lead.clamp(*(seconds * rate for seconds in _TANGENT_LEAD)), alike).nan_to_num()
    following = frames["p_on"].fmin(frames["qrs_on"]).fmin(peaks).masked_fill(~present, torch.nan)
    latest = (nn.functional.pad(following[:, 1:], (0, 1), value=torch.nan) - 0.1).fmin(last)
    moved = frames["t_off"] + _TANGENT_SHARE * lead
    # The small offsets, in frames, keep the end strictly after the T peak and before the next beat's first mark.
    return moved.maximum(frames["t_peak"] + 0.01).minimum(latest)


@torch.no_grad()
def find_waves(network: FrameNetwork, detection: Detection, t_end: str = "combined", by_height: bool = True) -> Waves:
    """``by_height``, each lead counts for the T wave by how high that is in it."""
    signal, beats = detection.signal, detection.beats
    hop = network.hop
    rate = network.fs / hop
    samples_per_frame = detection.fs * hop / network.fs / detection.scale.factors
    with full_precision(signal):
        slowed, sizes = network.at_own_rate(signal, detection.lengths, detection.fs, detection.scale)
        probabilities = _probabilities(network, slowed, sizes, detection, by_height)
        last = (lengths_of(slowed, sizes)[:, None] - 1) // hop
        peaks = beats.samples.to(widest_float(signal)) / samples_per_frame
        frames, spread = wave_bounds(probabilities, last, peaks, beats.present, rate)
        weights = detection.quality.weights(frames["t_peak"].nan_to_num() * samples_per_frame / detection.fs).mT
        marks = {name: values * hop for name, values in frames.items()}
        tangent = tangent_ends(slowed, sizes, network.fs, marks, beats.present, weights) / hop
    tangent = tangent.masked_fill(tangent > last, torch.nan)
    lead = tangent - frames["t_off"]
    if t_end == "tangent":
        frames["t_off"] = tangent
    elif t_end != "network":
        frames["t_off"] = _combined(frames, lead, peaks, beats.present, last, rate)
    bounds = {name: values * samples_per_frame for name, values in frames.items()}
    if may_have_gaps(signal):
        longest = _LONGEST_BRIDGED_GAP * detection.fs / detection.scale.factors
        _blank_waves_in_gaps(bounds, missing_before(signal, detection.lengths), longest)
    return Waves(bounds, spread * samples_per_frame, lead * samples_per_frame)


def delineate_with(network: FrameNetwork, detection: Detection, t_end: str = "combined") -> "pd.DataFrame":
    """The table of the first row of ``detection``."""
    import pandas as pd

    count = int(detection.beats.counts)
    bounds = np.zeros((len(WAVE_COLUMNS) - 1, 0))
    if count:
        found = conducted_only(find_waves(network, detection, t_end).bounds, detection)
        bounds = torch.cat([found[name][:, :count] for name in WAVE_COLUMNS[1:]]).cpu().double().numpy()
    peaks = detection.beats.samples[0, :count].cpu().numpy()
    table = pd.DataFrame({"r": peaks} | dict(zip(WAVE_COLUMNS[1:], bounds, strict=True)), copy=False)
    table.attrs["species"] = species_at(float(detection.scale.factors))
    return table


def delineate(
    signal: Any, fs: float, beats: Any = None, *, species: str | None = None, t_end: str = "combined"
) -> "pd.DataFrame":
    """Find the waves of every beat with the shipped ``delineator``.

    The network labels each lead on its own. Several leads give their consensus, in which each counts by its quality,
    and for the T wave also by that wave's height. The result is a typical lead's bounds, not the earliest onset and the
    latest end. Polarity, unit and offset do not matter.

    Args:
        signal: The ECG, of shape (time,) or (leads, time), with NaN in gaps. The work is done on its device.
        fs: The sampling rate in Hz.
        beats: The sample indices of the beats, in rising order. By default :func:`detect_beats` finds them.
        species: ``"human"``, ``"dog"``, ``"rabbit"``, ``"rat"`` or ``"mouse"``. By default it is guessed. The one that
            was used is in the table's ``attrs["species"]``.
        t_end: ``"network"`` ends a T wave where the network learned to from cardiologists. ``"tangent"`` ends it where
            the tangent at the steepest point of its last limb meets the baseline, which may be inside the next P wave.
            ``"combined"`` moves the first towards the second, which suits long T waves better.

    Returns:
        A table with a row per beat. Its columns are ``r``, ``p_on``, ``p_off``, ``qrs_on``, ``qrs_off``, ``t_peak``,
            ``t_off`` and ``t_on``, in samples. Bounds are fractional, and NaN where a wave is absent, cut off or in a
            gap. A P wave counts only if it seems to be conducted to its beat.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(duration=10, heart_rate=60).record
    >>> delineate(record.signal, record.fs).shape
    (10, 8)
    """
    check_t_end(t_end)
    detection = with_rhythms(detection_of(signal, fs, species, beats), signal)
    return delineate_with(shared("delineator", detection.signal.device), detection, t_end)
