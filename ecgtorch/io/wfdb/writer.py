"""Writing WFDB records."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, staged, valid_text
from ecgtorch.io.record import Record


def _record_path(path: PathLike) -> Path:
    path = Path(path)
    path = path.with_suffix("") if path.suffix == ".hea" else path
    if not re.fullmatch(r"[A-Za-z0-9_-]+", path.name):
        raise EcgError(f"{path}: a WFDB record's name takes only letters, digits, '_' and '-', with or without .hea")
    return path


def write_wfdb(
    record: Record, path: PathLike, comments: Sequence[str] = (), bits: int = 16, overwrite: bool = False
) -> Path:
    """Write a record in the WFDB format, gaps included, and return the path of its header.

    Each lead gets the finest of the gains 1, 2 or 5 × 10ⁿ per mV that holds its range.

    Args:
        record: The ECG.
        path: The record's path, with or without ``.hea``. Its name may have only letters, digits, ``_`` and ``-``.
        comments: Lines of text to add to the header.
        bits: The size of a sample, which is 16 or 32.
        overwrite: Whether to replace a file that ecgtorch did not write, or that has changed since.
    """
    if bits not in (16, 32):
        raise EcgError(f"bits must be 16 or 32, got {bits!r}")
    base = _record_path(path)
    missing = -(2 ** (bits - 1))
    signal = record.signal.detach().cpu().numpy()
    counts = np.empty(signal.shape[::-1], f"<i{bits // 8}")
    lines = [f"{base.name} {len(signal)} {record.fs:.12g} {signal.shape[1]}"]
    for column, (lead, samples) in enumerate(zip(record.leads, signal, strict=True)):
        known = np.isfinite(samples)
        room = (-missing - 1) / max(float(np.abs(samples).max(where=known, initial=0)), 1e-4)
        decade = 10.0 ** np.floor(np.log10(room))
        gain = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= room)
        counts[:, column] = np.where(known, np.round(samples.astype(float) * gain), missing)
        total = int(counts[:, column].sum(dtype=np.int64))
        checksum = (total + 2**15) % 2**16 - 2**15  # As a signed number of 16 bits.
        name = " ".join(lead.split())
        lines.append(f"{base.name}.dat {bits} {gain:.12g}(0)/mV {bits} 0 {counts[0, column]} {checksum} 0 {name}")
    lines += [f"# {line}" for comment in comments for line in comment.splitlines()]
    with staged(base.with_suffix(".dat"), base.with_suffix(".hea"), overwrite=overwrite) as (signals, header):
        signals.write_bytes(counts.data)
        header.write_bytes(valid_text("\n".join(lines) + "\n").encode())
    return base.with_suffix(".hea")
