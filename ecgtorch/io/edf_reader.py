"""EDF, EDF+ and BDF."""

from pathlib import Path

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels import Channel, Hints, may_be_ecg, no_ecg_error
from ecgtorch.io.leads import names_an_ecg
from ecgtorch.io.limits import check_size

_BLOCK = 256
_MOST_ECG_CHANNELS = 16
_LARGEST_GAP_RATIO = 100


def _checked_layout(path: Path) -> tuple[bytes, list[int], int]:
    """The header, each signal's bytes per data record, and the count of those records, which the file does hold."""
    with path.open("rb") as file:
        header = file.read(_BLOCK)
        records, count = int(header[236:244]), int(header[252:256])
        check_size(count, 0)
        header += file.read(_BLOCK * max(count, 0))
    sample_bytes, first = 3 if header[0] == 255 else 2, _BLOCK + 216 * count
    sizes = [sample_bytes * int(header[first + 8 * k : first + 8 * k + 8]) for k in range(count)]
    if not sizes or min(sizes) <= 0:
        raise EcgError("holds no signal")
    check_size(1, records * sum(sizes) / sample_bytes)
    held = (path.stat().st_size - len(header)) // sum(sizes)
    if held < records:
        raise EcgError(f"is truncated: it holds {held} of {records} data records")
    return header, sizes, held


def _onsets(path: Path, header: bytes, sizes: list[int], records: int) -> np.ndarray:
    """When each data record of a discontinuous file begins, in seconds from the first."""
    column = next(k for k in range(len(sizes)) if b"Annotations" in header[_BLOCK + 16 * k :][:16])
    table = np.memmap(path, np.uint8, "r", len(header), (records, sum(sizes)))[:, sum(sizes[:column]) :]
    onsets = np.array([float(row[: sizes[column]].tobytes().partition(b"\x14")[0]) for row in table])
    return onsets - onsets[0]


def _with_gaps(samples: np.ndarray, fs: float, onsets: np.ndarray) -> np.ndarray:
    pieces, starts = samples.reshape(len(onsets), -1), np.round(onsets * fs)
    if not (np.diff(starts) >= pieces.shape[1] - 1).all() or not starts[-1] < _LARGEST_GAP_RATIO * samples.size:
        raise EcgError("its data records overlap in time, or lie implausibly far apart")
    joined = np.full(int(starts[-1]) + pieces.shape[1], np.nan, np.float32)
    joined[starts.astype(np.int64)[:, None] + np.arange(pieces.shape[1])] = pieces
    return joined


def _read(path: Path) -> list[Channel]:
    import edfio

    header, sizes, records = _checked_layout(path)
    file = (edfio.read_bdf if header[0] == 255 else edfio.read_edf)(path, header_encoding="latin-1")  # type: ignore[operator]
    possible = [signal for signal in file.signals if may_be_ecg(signal.label, signal.physical_dimension or None)]
    # Sleep and EEG files hold many other voltages, under names such as "Fp1".
    ecg = [signal for signal in possible if names_an_ecg(signal.label)] or possible
    if not ecg or (len(ecg) > _MOST_ECG_CHANNELS and not names_an_ecg(ecg[0].label)):
        raise no_ecg_error([signal.label for signal in file.signals])
    onsets = _onsets(path, header, sizes, records) if header[195:197] == b"+D" else None
    channels = []
    for signal in ecg:
        if signal.digital_min == signal.digital_max or signal.physical_min == signal.physical_max:
            raise EcgError(f"lead {signal.label} has no calibration")
        samples, fs = signal.data.astype(np.float32), signal.sampling_frequency
        samples = samples if onsets is None else _with_gaps(samples, fs, onsets)
        channels.append(Channel(samples, signal.label, signal.physical_dimension or None, fs))
    return channels


def read_edf(path: Path, hints: Hints) -> list[Channel]:
    try:
        return _read(path)
    except (EcgError, OSError):
        raise
    except Exception as error:  # Its text could quote the header, which names the patient.
        raise EcgError(f"is no valid EDF or BDF file ({type(error).__name__})") from None
