"""HDF5 files, those of MATLAB 7.3 among them, as nested dictionaries, lists and arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.io.limits import Budget
from ecgtorch.io.tables.opensignals import calibration_of, column_of


def _plain(value: Any) -> Any:
    """Text as ``str``, however it is stored, and the fields of a compound array by name."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: _plain(value[name]) for name in value.dtype.names}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OS":
        return [_plain(cell) for cell in value.ravel().tolist()] if value.ndim else _plain(value.item())
    return value


def _attributes(item: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in item.attrs.items() if not name.startswith("MATLAB_")}


def _of_dataset(item: Any, budget: Budget) -> Any:
    import h5py

    # Such data would come from other files.
    if item.external or item.is_virtual or item.shape is None or item.attrs.get("MATLAB_empty"):
        return None
    if sum(size > 1 for size in item.shape) > 2:  # Many records, of which only the shape is wanted for the error.
        return np.broadcast_to(np.float32(0), item.shape)
    budget.spend(item.size * item.dtype.itemsize)
    values = np.asarray(item[()]).T
    if h5py.check_ref_dtype(item.dtype):
        cells = [_content(item.file[reference], budget) for reference in values.ravel()]
        return cells[0] if len(cells) == 1 else cells
    if item.attrs.get("MATLAB_class") == b"char":
        texts = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(values)]
        return texts[0] if len(texts) == 1 else texts
    attributes = _attributes(item) if values.dtype.kind not in "OS" else {}
    return attributes | {"values": _plain(values)} if attributes else _plain(values)


def _of_opensignals(device: Any, budget: Budget) -> dict[str, Any]:
    """Its raw channels as one array. The rest of such a file holds overviews of them for drawing."""
    about = _attributes(device)
    names = sorted((name for name in device["raw"] if name.startswith("channel_")), key=lambda name: int(name[8:]))
    resolutions = np.ravel(about.get("resolution", [])).tolist()[-len(names) :]
    rows, titles, units = [], [], []
    for name, bits in zip(names, resolutions or [None] * len(names), strict=True):
        channel = _content(device["raw"][name], budget)
        label, sensor = channel.get("label", name), channel.get("sensor", "")
        calibration = calibration_of(about, sensor, bits)
        zero, step = calibration or (0.0, 1.0)
        rows.append((channel["values"].ravel() - zero) * step)
        titles.append(column_of(label, {label: sensor}).name)
        units.append("mV" if calibration else "")
    return {"fs": about["sampling rate"], "signal": np.array(rows), "channels": titles, "units": units}


def _content(item: Any, budget: Budget) -> Any:
    import h5py

    budget.spend(2**12)  # References may lead to the same item any number of times.
    if not isinstance(item, h5py.Group):
        return _of_dataset(item, budget) if isinstance(item, h5py.Dataset) else None
    names = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink) and name[0] != "#"]
    if "raw" in names and {"sampling rate", "device"} <= set(item.attrs):
        return _of_opensignals(item, budget)
    return _attributes(item) | {name: _content(item[name], budget) for name in names}


def load_hdf5(path: Path) -> Any:
    import h5py

    with path.open("rb") as file, h5py.File(file) as root:
        return _content(root, Budget(path))
