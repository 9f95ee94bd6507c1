"""SCP-ECG files that number their first sample 0, which the standard and so ecgdatakit do not allow."""

import binascii
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# A file begins with its checksum and size. Section 0 follows, whose pointers each give an id, a size and a place.
_FILE_HEADER, _SECTION_HEADER = 6, 16
_POINTER, _LEAD = struct.Struct("<HII"), struct.Struct("<IIB")
_LEAD_SECTION = 3
# Some such writers end on the number of samples, and some on one less. Recordings have round lengths.
_ROUND_LENGTH = 50


def _checksum(part: memoryview) -> bytes:
    return struct.pack("<H", binascii.crc_hqx(part[2:], 0xFFFF))


def _renumbered(data: bytearray) -> bool:
    """Mends a sound SCP file in place, and says whether it had to."""
    whole = memoryview(data)
    if whole[:2] != _checksum(whole):
        return False
    sid, size, place = _POINTER.unpack_from(data, _FILE_HEADER + _SECTION_HEADER + _LEAD_SECTION * _POINTER.size)
    section = whole[place - 1 : place - 1 + size]
    if sid != _LEAD_SECTION or section[:2] != _checksum(section):
        return False
    places = [_SECTION_HEADER + 2 + lead * _LEAD.size for lead in range(section[_SECTION_HEADER])]
    leads = [_LEAD.unpack_from(section, at) for at in places]
    if all(first for first, _, _ in leads):
        return False
    for at, (first, last, code) in zip(places, leads, strict=True):
        _LEAD.pack_into(section, at, first or 1, last + (not first and (last + 1) % _ROUND_LENGTH == 0), code)
    section[:2] = _checksum(section)
    whole[:2] = _checksum(whole)
    return True


@contextmanager
def numbered_from_one(path: Path) -> Iterator[Path]:
    """The file itself, or a mended copy that only this user can read and that is deleted afterwards."""
    if path.suffix.lower() != ".scp" or not _renumbered(data := bytearray(path.read_bytes())):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mended.scp")
        copy.write_bytes(data)
        yield copy
