"""The type of each beat."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.detection.one_record import detection_of
from ecgtorch.beats.frames import shared_classifier
from ecgtorch.beats.rhythm.finder import with_rhythms
from ecgtorch.beats.types.comparison import SAMPLES, Comparison, compare_beats
from ecgtorch.beats.types.runs import with_runs
from ecgtorch.beats.waves.intervals import rr_intervals
from ecgtorch.models.networks.beat_classifier import VIEWS
from ecgtorch.targets.beat_types import BEAT_TYPES
from ecgtorch.tensors import full_precision, is_concrete
from ecgtorch.tensors.padded import step_for, take

ECTOPIC_TYPES = ("S", "V", "F")
# Where no lead has this quality, a beat is unreadable.
_LEAST_QUALITY = 0.1
# Added to the logits. Training shows ventricular and paced beats far more often than they occur, and these balance the
# missed and the false ones in cross-validation.
_OFFSETS = {"V": -1.0, "Q": -3.0}
# Each rhythm's probability adds so much to a type's logit. An early beat in atrial fibrillation counts as normal.
_EVIDENCE = {"af": ("S", -4), "flutter": ("S", -4), "svt": ("S", 10), "vt": ("V", 5), "vf": ("V", 5), "paced": ("Q", 8)}


def as_examples(windows: Tensor, timings: Tensor) -> Tensor:
    """The classifier's input from (item, lead, view, time) and (item, figure)."""
    return torch.cat([windows.flatten(1, 2), pad(timings, (0, windows.shape[-1] - timings.shape[-1]))[:, None]], 1)


def beat_examples(compared: Comparison, counts: Tensor, rows: Tensor, slots: Tensor) -> Tensor:
    """The classifier's input for the beats in these ``rows`` and ``slots``."""
    neighbours = [(slots - 1).clamp(min=0), slots, (slots + 1).minimum(counts[rows] - 1).clamp(min=0)]
    views = [*(compared.windows[rows, at] for at in neighbours), compared.usual[rows, slots]]
    return as_examples(torch.stack(views, 2), compared.timings[rows, slots])


def _logits(network: nn.Module, compared: Comparison, counts: Tensor, rows: Tensor, slots: Tensor) -> Tensor:
    return network(beat_examples(compared, counts, rows, slots), compared.weights[rows, slots])[..., 0]


def type_logits(network: nn.Module, detection: Detection, compared: Comparison) -> Tensor:
    """(batch, slot, class): the classifier's logits for each beat. Those of an empty slot mean nothing."""
    present = detection.beats.present
    slots = present.shape[1]
    places = torch.arange(present.shape[0] * slots, device=present.device)
    if not is_concrete(present):
        logits = _logits(network, compared, detection.beats.counts, places // slots, places % slots)
        return logits.unflatten(0, (-1, slots))
    logits = compared.windows.new_zeros(len(places), len(BEAT_TYPES))
    if detection.most_beats is None:
        chosen = places[present.flatten()]
    else:
        chosen = present.flatten().int().argsort(descending=True, stable=True)[: detection.most_beats]
    step = step_for(present.device, VIEWS * SAMPLES * detection.signal.shape[1] // 2)
    if len(chosen):
        for some in chosen.split(step):
            logits[some] = _logits(network, compared, detection.beats.counts, some // slots, some % slots)
    return logits.unflatten(0, (-1, slots))


def _likeliest(scores: dict[str, Tensor], is_unreadable: Tensor) -> Tensor:
    return torch.stack(list(scores.values()), -1).argmax(-1).masked_fill(is_unreadable, BEAT_TYPES.index("Q"))


@torch.no_grad()
def find_types(network: nn.Module, detection: Detection) -> Tensor:
    """(batch, slot): each beat's place in ``BEAT_TYPES``. The rhythm has a say, if the detection holds it."""
    with full_precision(detection.signal):
        logits = type_logits(network, detection, compare_beats(detection))
    scores = {name: own + _OFFSETS.get(name, 0.0) for name, own in zip(BEAT_TYPES, logits.unbind(-1), strict=True)}
    samples = detection.beats.samples
    peaks = samples.to(detection.scale.factors.dtype)
    quality = (detection.quality.at(peaks / detection.fs) * take(detection.signal, samples).isfinite()).amax(1)
    if detection.rhythms is None:
        return _likeliest(scores, quality < _LEAST_QUALITY)
    rhythms = detection.rhythms_at_beats()
    for rhythm, (name, weight) in _EVIDENCE.items():
        scores[name] = scores[name] + weight * rhythms[rhythm]
    # The detector takes the waves of a fast ventricular rhythm for noise.
    types = _likeliest(scores, (quality < _LEAST_QUALITY) & (rhythms["vt"] + rhythms["vf"] < 0.5))
    peaks = peaks.masked_fill(~detection.beats.present, torch.nan)
    rr = rr_intervals(detection.signal, detection.lengths, detection.fs, detection.scale, peaks)
    return with_runs(types, rr * detection.scale.factors / 1000, rhythms["af"] > 0.5)


def is_ectopic(types: Tensor) -> Tensor:
    return (types != BEAT_TYPES.index("N")) & (types != BEAT_TYPES.index("Q"))


def preferring(better: Tensor, chosen: Tensor) -> Tensor:
    """Those of the ``chosen`` (batch, slot) that are ``better``, in rows that have any."""
    return chosen & (better | ~(chosen & better).any(-1, keepdim=True))


def usual_beats(types: Tensor, present: Tensor) -> Tensor:
    """The beats that are not ectopic, or all in a row that has no others."""
    return preferring(~is_ectopic(types), present)


def types_of(network: nn.Module, detection: Detection) -> list[str]:
    """The names of the types of the beats in the detection's first row."""
    return [BEAT_TYPES[code] for code in find_types(network, detection)[0, : int(detection.beats.counts)].tolist()]


def classify_beats(signal: Any, fs: float, beats: Any = None, *, species: str | None = None) -> list[str]:
    """Give each beat its AAMI class with the shipped ``beat-types`` model.

    ``N`` is normal, also with a bundle branch block; ``S`` supraventricular and ``V`` ventricular ectopic; ``F`` a
    fusion of N and V; and ``Q`` paced or too noisy to tell. A beat is compared with those around it, so give all beats
    of the signal, and ten or more if you can.

    Args:
        signal: The ECG, of shape (time,) or (leads, time), with NaN in gaps. The work is done on its device.
        fs: The sampling rate in Hz.
        beats: The sample indices of the beats, in rising order. By default :func:`detect_beats` finds them.
        species: ``"human"``, ``"dog"``, ``"rabbit"``, ``"rat"`` or ``"mouse"``. By default it is guessed.

    Returns:
        A letter for each beat.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate(heart_rate=60, ectopics=0.2).record
    >>> sorted(set(classify_beats(record.signal, record.fs)))
    ['N', 'V']
    """
    detection = with_rhythms(detection_of(signal, fs, species, beats), signal)
    return types_of(shared_classifier(detection.signal.device), detection)


def without_ectopics(signal: Any, fs: float, beats: Any) -> np.ndarray:
    """Which of the ``beats`` to average: those that are not ectopic, or all if there are no others."""
    is_usual = ~np.isin(classify_beats(signal, fs, beats), ECTOPIC_TYPES)
    return is_usual | ~is_usual.any()
