"""Signs that a recording is not what its file says."""

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.record import Record

SMALLEST_MV, LARGEST_MV = 0.02, 30.0
_EINTHOVEN_TOLERANCE = 0.1
EXCERPT_SECONDS, EXCERPTS = 2.0, 5


def _excerpts(record: Record) -> np.ndarray:
    """(lead, excerpt, time): a few stretches spread over the record, so that its length does not matter."""
    signal = record.signal.detach().cpu().numpy()
    size = max(1, min(round(EXCERPT_SECONDS * record.fs), signal.shape[1]))
    windows = np.lib.stride_tricks.sliding_window_view(signal, size, axis=1)
    return windows[:, :: max(size, windows.shape[1] // EXCERPTS)][:, :EXCERPTS]


def _median(values: np.ndarray) -> float:
    values = np.sort(values[values > 0])
    return float(values[len(values) // 2]) if len(values) else np.nan


def _odd_span(excerpts: np.ndarray) -> float | None:
    """The typical span of the signal, if an ECG in mV cannot have it."""
    span = _median(np.fmax.reduce(np.fmax.reduce(excerpts, -1) - np.fmin.reduce(excerpts, -1), 0))
    return span if span < SMALLEST_MV or span > LARGEST_MV else None


def _amplitude_doubt(span: float) -> str:
    return f"amplitudes cannot be mV: the signal spans {span:.3g}"


def not_millivolts_cause(span: float) -> str:
    return f"{_amplitude_doubt(span)}; if the file names no unit, pass units= (--units on the command line)"


def _einthoven_doubt(excerpts: np.ndarray, leads: tuple[str, ...]) -> str | None:
    if not {"I", "II", "III"} <= set(leads):
        return None
    limbs = excerpts[[leads.index(name) for name in ("I", "II", "III")]]
    share = _median((limbs[2] - limbs[1] + limbs[0]).std(-1) / (limbs.std(-1).max(0) + 1e-12) + 1e-12)
    if share > _EINTHOVEN_TOLERANCE:
        return f"the leads break III = II − I by {share:.0%}: their gains or names may be wrong"
    return None


def doubts_about(record: Record) -> list[str]:
    if record.signal.shape[1] == 0:
        return []
    excerpts = _excerpts(record)
    span = _odd_span(excerpts)
    return [
        doubt for doubt in (_amplitude_doubt(span) if span else None, _einthoven_doubt(excerpts, record.leads)) if doubt
    ]


def check_millivolts(record: Record) -> None:
    """Refuse a record whose size no model has seen."""
    if record.signal.shape[1] and (span := _odd_span(_excerpts(record))):
        raise EcgError(f"{record.name}: {not_millivolts_cause(span)}")
