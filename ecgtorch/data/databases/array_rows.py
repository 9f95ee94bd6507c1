"""The rows of an array of signals, which may lie in a file that is larger than memory."""

import hashlib
import math
import mmap
import os
import struct
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.data.cache.folders import ARRAYS, cache_folder
from ecgtorch.data.cache.shards import files_stamp
from ecgtorch.files.atomic import PathLike, staged
from ecgtorch.io.arrays.numpy_files import array_header

# A smaller array is read whole, so that its file may be replaced meanwhile.
_MAPPED_FROM = 1 << 26
# The fixed part of a member's header in a zip file, which ends with the lengths of the two parts that follow.
_ZIP_HEADER = struct.Struct("<26xHH")
_BYTES_AT_ONCE = 1 << 24


class Survey(NamedTuple):
    """A digest of each row, and whether any row is padded with NaN."""

    digests: np.ndarray
    is_padded: bool


def mapped_member(path: Path, member: zipfile.ZipInfo) -> np.memmap | None:
    """A large array of numbers that ``np.savez`` has stored, without reading it. None for any other."""
    if member.compress_type != zipfile.ZIP_STORED or member.file_size < _MAPPED_FROM:
        return None
    with path.open("rb") as file:
        file.seek(member.header_offset)
        file.seek(sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))), os.SEEK_CUR)
        shape, is_fortran, dtype = array_header(file)
        offset = file.tell()
    return None if dtype.hasobject else np.memmap(path, dtype, "r", offset, shape, "F" if is_fortran else "C")


class ArrayRows:
    """Signals (record, lead, time). A whole file that is mapped for reading alone is never copied or read twice."""

    def __init__(self, signals: Any) -> None:
        is_file = isinstance(signals, np.memmap) and signals.mode == "r" and isinstance(signals.base, mmap.mmap)
        self._mapped = signals if is_file else None
        array = np.asarray(signals)
        self.array = array[:, None] if array.ndim == 2 else array

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker maps the file again, where pickle would copy all that is in it.
        if (x := self._mapped) is None:
            return ArrayRows, (self.array,)
        return _mapped_again, (x.filename, x.dtype, "r", x.offset, x.shape, "C" if x.flags.c_contiguous else "F")

    def _advise(self, advice: str, first: int, count: int) -> None:
        if self._mapped is not None and self.array.flags.c_contiguous and hasattr(mmap, advice):
            start = self._mapped.offset % mmap.ALLOCATIONGRANULARITY + first * self.array.strides[0]
            length = start % mmap.PAGESIZE + count * self.array.strides[0]
            self._mapped.base.madvise(getattr(mmap, advice), start - start % mmap.PAGESIZE, length)  # type: ignore[union-attr]

    def take(self, rows: np.ndarray) -> np.ndarray:
        # A disk that is told of all at once reads them side by side, and nothing around them.
        for row in rows.tolist() if self._mapped is not None else ():
            self._advise("MADV_WILLNEED", row, 1)
        return self.array[rows]

    def _surveyed(self) -> Survey:
        digests, is_padded = np.empty(len(self.array), "S32"), False
        step = math.ceil(_BYTES_AT_ONCE / max(self.array[0].nbytes, 1))
        for first in range(0, len(self.array), step):
            part = np.ascontiguousarray(self.array[first : first + step])
            digests[first : first + step] = [hashlib.sha256(row).hexdigest() for row in part]
            is_padded |= bool(np.isnan(part[:, :, [0, -1]]).all(1).any())
            self._advise("MADV_DONTNEED", first, len(part))
        return Survey(digests, is_padded)

    def survey(self, cache_dir: PathLike | None) -> Survey:
        """That of a file is kept in the cache until the file changes."""
        if self._mapped is None:
            return self._surveyed()
        file = os.path.realpath(str(self._mapped.filename))
        layout = repr((file, self._mapped.offset)).encode()
        kept = cache_folder(cache_dir) / ARRAYS / f"{hashlib.sha256(layout).hexdigest()[:24]}.npz"
        stamp = repr((files_stamp([file]), self.array.dtype, self.array.shape, self.array.strides))
        with suppress(OSError, ValueError, KeyError, zipfile.BadZipFile), np.load(kept) as stored:
            if stored["stamp"] == stamp:
                return Survey(stored["digests"], bool(stored["is_padded"]))
        survey = self._surveyed()
        with staged(kept, is_result=False) as (scratch,), scratch.open("wb") as output:
            np.savez(output, stamp=stamp, **survey._asdict())
        return survey


def _mapped_again(*arguments: Any) -> ArrayRows:
    return ArrayRows(np.memmap(*arguments))
