"""MATLAB files as nested dictionaries, lists and arrays."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ecgtorch.errors import EcgError
from ecgtorch.io.arrays.hdf5_files import load_hdf5
from ecgtorch.io.limits import Budget, check_memory

_HEADER_BYTES, _TAG_BYTES = 128, 8
# The format's data types miMATRIX and miCOMPRESSED.
_MATRIX, _COMPRESSED = 14, 15
# These classes of version 5 take less room than their shape says, or have no shape.
_SPARSE, _OPAQUE = 5, 17
_CONTAINERS, _COMPLEX = (1, 2, 3, 16, _OPAQUE), 0x800
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_PIECE_BYTES = 2**22


def _inflated(data: memoryview, budget: Budget) -> memoryview:
    stream = zlib.decompressobj()
    content = bytearray()
    rest = bytes(data)
    while piece := stream.decompress(rest, _PIECE_BYTES):
        budget.spend(len(piece))
        content += piece
        rest = stream.unconsumed_tail
    return memoryview(content)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each."""
    at = 0
    while at + _TAG_BYTES <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        at += _TAG_BYTES
        if kind >> 16:  # A small element, which lies inside its tag.
            yield kind & 0xFFFF, data[at - 4 : at][: kind >> 16]
            continue
        if at + size > len(data):
            raise EcgError("is truncated: it declares more bytes than it holds")
        yield kind, data[at : at + size]
        at += size if kind == _COMPRESSED else -(-size // _TAG_BYTES) * _TAG_BYTES


def _check_elements(data: memoryview, order: str, budget: Budget) -> None:
    """SciPy allocates what an element of version 5 declares before it reads it, and crashes on a wrong type."""
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            _check_elements(_inflated(body, budget), order, budget)
        elif kind == _MATRIX and body:
            _check_matrix(body, order)
            _check_elements(body, order, budget)


def _check_matrix(matrix: memoryview, order: str) -> None:
    """Its parts are flags, shape and name, and then other matrices or its values."""
    kinds, parts = zip(*_elements(matrix, order), strict=True)
    flags, _ = struct.unpack(f"{order}II", parts[0])
    of_class = flags & 0xFF
    is_complex = bool(flags & _COMPLEX)
    count = (6 if of_class == _SPARSE else 4) + is_complex
    if of_class not in _CONTAINERS and not (len(kinds) == count and set(kinds) <= _VALUE_TYPES):
        raise EcgError("is damaged: an array lacks its values")
    if of_class not in (_SPARSE, _OPAQUE):
        shape = struct.unpack(f"{order}{len(parts[1]) // 4}I", parts[1])
        if math.prod(max(length, 1) for length in shape) > max(len(matrix), _PIECE_BYTES * (0 in shape)):
            raise EcgError(f"is truncated: it declares an array of shape {shape}")


def load_mat(path: Path) -> dict[str, Any]:
    from scipy.io import matlab

    with path.open("rb") as file:
        version, _ = matlab.matfile_version(file)
        if version == 2:  # That is 7.3.
            return load_hdf5(path)
        if version == 1:
            data = memoryview(file.read())
            _check_elements(data[_HEADER_BYTES:], "<" if data[126:128] == b"IM" else ">", Budget(path))
        else:
            check_memory(sum(8 * math.prod(shape) for _, shape, _ in matlab.whosmat(file)), path.stat().st_size)
        file.seek(0)
        return {name: value for name, value in matlab.loadmat(file, simplify_cells=True).items() if name[:2] != "__"}
