"""MATLAB files as nested dictionaries, lists and arrays."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_memory

_HEADER_BYTES, _TAG_BYTES = 128, 8
_MATRIX, _COMPRESSED = 14, 15
# These classes of version 5 take less room than their shape says, or have no shape.
_SPARSE, _OPAQUE = 5, 17
_PIECE_BYTES = 2**22


class _Budget:
    """Counts the bytes that a file has asked for so far."""

    def __init__(self, path: Path) -> None:
        self.stored, self.spent = path.stat().st_size, 0

    def spend(self, size: int) -> None:
        self.spent += size
        check_memory(self.spent, self.stored)


def _inflated(data: memoryview, budget: _Budget) -> memoryview:
    stream, content, rest = zlib.decompressobj(), bytearray(), bytes(data)
    while piece := stream.decompress(rest, _PIECE_BYTES):
        budget.spend(len(piece))
        content += piece
        rest = stream.unconsumed_tail
    return memoryview(content)


def _check_elements(data: memoryview, order: str, budget: _Budget) -> None:
    """SciPy allocates what an element of version 5 declares before it reads it, at any depth of structs and cells."""
    at = 0
    while at + _TAG_BYTES <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        at += _TAG_BYTES
        if kind >> 16:  # A small element, which lies inside its tag.
            continue
        if at + size > len(data):
            raise EcgError("is truncated: it declares more bytes than it holds")
        body = data[at : at + size]
        at += size if kind == _COMPRESSED else -(-size // _TAG_BYTES) * _TAG_BYTES
        if kind == _COMPRESSED:
            _check_elements(_inflated(body, budget), order, budget)
        elif kind == _MATRIX and size:
            _check_shape(body, order)
            _check_elements(body, order, budget)


def _check_shape(matrix: memoryview, order: str) -> None:
    _, _, flags, _, kind, size = struct.unpack_from(f"{order}6I", matrix)
    if flags & 0xFF not in (_SPARSE, _OPAQUE) and not kind >> 16:
        shape = struct.unpack_from(f"{order}{size // 4}I", matrix, 3 * _TAG_BYTES)
        if math.prod(max(length, 1) for length in shape) > max(len(matrix), _PIECE_BYTES * (0 in shape)):
            raise EcgError(f"is truncated: it declares an array of shape {shape}")


def _from_hdf5(item: Any, budget: _Budget) -> Any:
    import h5py

    budget.spend(2**12)  # References may lead to the same item any number of times.
    if isinstance(item, h5py.Group):
        names = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink) and name[0] != "#"]
        return {name: _from_hdf5(item[name], budget) for name in names}
    # Such data would come from other files.
    if item.external or item.is_virtual or item.attrs.get("MATLAB_empty"):
        return None
    budget.spend(item.size * item.dtype.itemsize)
    values = np.asarray(item[()]).T
    if h5py.check_ref_dtype(item.dtype):
        cells = [_from_hdf5(item.file[reference], budget) for reference in values.ravel()]
        return cells[0] if len(cells) == 1 else cells
    if item.attrs.get("MATLAB_class") == b"char":
        return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(values)]
    return values


def load_mat(path: Path) -> dict[str, Any]:
    from scipy.io import matlab

    with path.open("rb") as file:
        version, _ = matlab.matfile_version(file)
        if version == 2:  # That is 7.3.
            import h5py

            with h5py.File(file) as root:
                return _from_hdf5(root, _Budget(path))
        if version == 1:
            data = memoryview(file.read())
            _check_elements(data[_HEADER_BYTES:], "<" if data[126:128] == b"IM" else ">", _Budget(path))
        else:
            check_memory(sum(8 * math.prod(shape) for _, shape, _ in matlab.whosmat(file)), path.stat().st_size)
        file.seek(0)
        return {name: value for name, value in matlab.loadmat(file, simplify_cells=True).items() if name[:2] != "__"}
