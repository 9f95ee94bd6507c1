"""Signs that a recording is not what its file says."""

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.record import Record

#: A signal is not an ECG in mV if its largest span from trough to peak is under the one, or its usual over the other.
SMALLEST_MV, LARGEST_MV = 0.02, 30.0
# Lead III may differ from II − I by this share of the largest of the three.
_EINTHOVEN_TOLERANCE = 0.1
#: A record is judged by stretches of this length, and by at most this many.
EXCERPT_SECONDS, EXCERPTS = 2.0, 5


def _excerpts(signal: np.ndarray, fs: float) -> np.ndarray:
    """(lead, excerpt, time): a few stretches spread over the record, so that its length does not matter."""
    size = max(1, min(round(EXCERPT_SECONDS * fs), signal.shape[1]))
    room = signal.shape[1] - size + 1
    starts = range(0, room, max(size, room // EXCERPTS))[:EXCERPTS]
    if starts.step == size:
        return signal[:, : len(starts) * size].reshape(len(signal), -1, size)
    return np.stack([signal[:, start : start + size] for start in starts], 1)


def _median(values: np.ndarray) -> float:
    positive = sorted(value for value in values.tolist() if value > 0)
    return positive[len(positive) // 2] if positive else np.nan


def _odd_span(excerpts: np.ndarray) -> float | None:
    """The typical span of the signal, if an ECG in mV cannot have it."""
    spans = np.fmax.reduce(excerpts, -1) - np.fmin.reduce(excerpts, -1)
    of_largest_lead = np.fmax.reduce(spans, 0)
    span = _median(of_largest_lead)
    is_too_small = span > 0 and np.fmax.reduce(of_largest_lead) < SMALLEST_MV
    return span if is_too_small or span > LARGEST_MV else None


def may_be_millivolts(samples: np.ndarray, scale: float, fs: float) -> bool:
    return _odd_span(_excerpts(samples[None], fs) * float(scale)) is None


def _amplitude_doubt(span: float) -> str:
    return f"amplitudes cannot be mV: the signal spans {span:.3g}"


def not_millivolts_cause(span: float) -> str:
    advice = "pass units=, or gain= for a converter's counts (--units or --gain on the command line)"
    return f"{_amplitude_doubt(span)}; {advice}"


def _einthoven_doubt(excerpts: np.ndarray, leads: tuple[str, ...]) -> str | None:
    if not {"I", "II", "III"} <= set(leads):
        return None
    # The fourth row becomes III − (II − I), which should be zero.
    limbs = excerpts[[leads.index(name) for name in ("I", "II", "III", "III")]]
    limbs[3] += limbs[0] - limbs[1]
    limbs -= limbs.sum(-1, keepdims=True) / limbs.shape[-1]
    spreads = np.sqrt(np.vecdot(limbs, limbs))
    share = _median(spreads[3] / (spreads[:3].max(0) + 1e-12) + 1e-12)
    if share > _EINTHOVEN_TOLERANCE:
        return f"the leads break III = II − I by {share:.0%}: their gains or names may be wrong"
    return None


def doubts_about(signal: np.ndarray, fs: float, leads: tuple[str, ...]) -> list[str]:
    excerpts = _excerpts(signal, fs)
    span = _odd_span(excerpts)
    doubts = [_amplitude_doubt(span)] if span else []
    if on_leads := _einthoven_doubt(excerpts, leads):
        doubts.append(on_leads)
    return doubts


def check_millivolts(record: Record) -> None:
    """Refuse a record whose size no model has seen."""
    if not record.signal.shape[1]:
        return
    excerpts = _excerpts(record.signal.numpy(force=True), record.fs)
    if span := _odd_span(excerpts):
        raise EcgError(f"{record.name}: {not_millivolts_cause(span)}")
