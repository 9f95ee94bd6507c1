"""``.npy`` and ``.npz`` files. Nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.limits import check_memory


def array_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether it is in Fortran's order, and the type."""
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    return read_header(file)


def _declared_bytes(file: IO[bytes], size: int) -> int | None:
    """None for an array of Python objects."""
    shape, _, dtype = array_header(file)
    if dtype.hasobject:
        return None
    # Text of no length takes no room in the file, but does once it is looked at.
    declared = math.prod(shape) * max(dtype.itemsize, 1)
    if declared > size:
        raise EcgError(f"is truncated: it declares an array of shape {shape}, but holds {size} bytes")
    return declared


def load_npy(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file:
        if _declared_bytes(file, path.stat().st_size) is None:
            raise EcgError("holds Python objects, which are not loaded; save an array of numbers")
        file.seek(0)
        return {"signal": np.lib.format.read_array(file, allow_pickle=False)}


def checked_members(archive: zipfile.ZipFile, stored: int) -> list[zipfile.ZipInfo]:
    """The arrays of an ``.npz`` that need no unpickling, once it is known that they may be loaded."""
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    sizes = [_declared_bytes(archive.open(member), member.file_size) for member in members]
    check_memory(sum(filter(None, sizes)), stored)
    return [member for member, size in zip(members, sizes, strict=True) if size is not None]


def load_npz(path: Path) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        return {
            member.filename.removesuffix(".npy"): np.lib.format.read_array(archive.open(member), allow_pickle=False)
            for member in checked_members(archive, path.stat().st_size)
        }
