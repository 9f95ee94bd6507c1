"""Short hashes by which a run knows its data again, without keeping anyone's name."""

import hashlib
from collections.abc import Iterable

from ecgtorch.io import Record
from ecgtorch.io.subjects import spelling_key

_BYTES = 8


def record_hash(record: Record) -> str:
    """Of the samples alone, so that it survives a copy, a move and a new name."""
    return hashlib.sha256(record.signal.contiguous().numpy(force=True).tobytes()).hexdigest()[: 2 * _BYTES]


def text_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[: 2 * _BYTES]


def hashes(subjects: Iterable[str], records: Iterable[str]) -> dict[str, list[str]]:
    """One split as a bundle's ``seen`` keeps it, from subjects' names and records' hashes."""
    return {"subjects": sorted({text_hash(spelling_key(name)) for name in subjects}), "records": sorted(set(records))}


def fingerprint(of_records: Iterable[str]) -> str:
    """One hash for a set of records, in any order. That of several sets together is the fingerprint of theirs."""
    return f"{sum(int(own, 16) for own in of_records) % 2**64:016x}"
