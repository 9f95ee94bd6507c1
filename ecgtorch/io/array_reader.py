"""NumPy and MATLAB arrays. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels import Channel, Hints
from ecgtorch.io.leads import names_an_ecg
from ecgtorch.io.limits import check_size

_SIGNAL_NAMES = ("signal", "signals", "ecg", "val", "data")
_RATE_NAMES = ("fs", "sampling_rate", "sample_rate", "samplingrate", "samplerate", "sfreq", "srate")
_LEAD_NAMES, _UNIT_NAMES = ("leads", "lead_names", "sig_name", "channels"), ("units", "unit")
_SHORTEST = 16


def _read_npy(file: IO[bytes], size: int) -> np.ndarray | None:
    """None for an array of Python objects."""
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    check_size(1, math.prod(shape))
    if math.prod(shape) * dtype.itemsize > size:
        raise EcgError(f"is truncated: it declares an array of shape {shape}, but holds {size} bytes")
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _flattened(content: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _flattened(value)
        elif not name.startswith("__"):
            yield name, value


def _arrays(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        with path.open("rb") as file:
            return {"signal": _read_npy(file, path.stat().st_size)}
    if suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            return {Path(m.filename).stem: _read_npy(archive.open(m), m.file_size) for m in archive.infolist()}
    from scipy.io import loadmat, whosmat

    try:
        for _, shape, _ in whosmat(path):
            check_size(1, math.prod(shape))
            # Deflate packs at most about a thousand bytes into one.
            if math.prod(shape) > 1100 * path.stat().st_size:
                raise EcgError(f"is truncated: it declares an array of shape {shape}")
        return dict(_flattened(loadmat(path, simplify_cells=True)))
    except NotImplementedError as error:
        raise EcgError("is a MATLAB 7.3 file; save it with the option -v7") from error


def _first(arrays: dict[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray | None:
    lowered = {name.lower(): value for name, value in arrays.items()}
    return next((lowered[name] for name in names if name in lowered), None)


def _texts(array: np.ndarray | None, count: int) -> list[str]:
    """``count`` names, from as many or from one for all."""
    if array is None or array.dtype.kind not in "USO":
        return [""] * count
    texts = [(item.decode() if isinstance(item, bytes) else str(item)).strip() for item in array.ravel()]
    if len(texts) not in (1, count):
        raise EcgError(f"names {len(texts)} leads or units for {count} leads")
    return texts * (count // len(texts))


def _leads(arrays: dict[str, np.ndarray]) -> tuple[list[np.ndarray], list[str]]:
    numeric = {name: value.squeeze() for name, value in arrays.items() if value.dtype.kind in "iuf"}
    long = {
        name: value for name, value in numeric.items() if value.size >= _SHORTEST and name.lower() not in ("t", "time")
    }
    signal = next(iter(long.values())) if len(long) == 1 else _first(long, _SIGNAL_NAMES)
    by_lead = {name: value for name, value in long.items() if names_an_ecg(name) and value.ndim == 1}
    if by_lead and (signal is None or len(long) == 1):
        return list(by_lead.values()), list(by_lead)
    if signal is None:
        raise EcgError(f"holds {len(long)} arrays of numbers; call the one with the ECG 'signal'")
    if signal.ndim > 2:
        raise EcgError(f"holds an array of shape {signal.shape}, not one record; to train on it use data=arrays")
    rows = np.atleast_2d(signal)
    rows = rows.T if rows.shape[0] > rows.shape[1] else rows
    check_size(*rows.shape)
    return list(rows), _texts(_first(arrays, _LEAD_NAMES), len(rows))


def read_arrays(path: Path, hints: Hints) -> list[Channel]:
    try:
        arrays = {name: np.asarray(value) for name, value in _arrays(path).items() if value is not None}
    except EcgError:
        raise
    except Exception as error:  # The loaders raise whatever the damage leads them to.
        raise EcgError(f"is no readable {path.suffix} file ({type(error).__name__})") from error
    rows, names = _leads(arrays)
    rate, units = _first(arrays, _RATE_NAMES), _texts(_first(arrays, _UNIT_NAMES), len(rows))
    if rate is not None and (rate.size != 1 or rate.dtype.kind not in "iuf"):
        raise EcgError("its sampling rate (fs) is not one number")
    fs = None if rate is None else float(rate.item())
    return [Channel(row, name, unit or None, fs) for row, name, unit in zip(rows, names, units, strict=True)]
