"""``ecgtorch compress`` and ``ecgtorch decompress``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.cli.commands.batch import BatchRun, distinct_stems
from ecgtorch.console import say
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import atomic_file, write_csv
from ecgtorch.files.claims import claim, record_files, refuse_inputs
from ecgtorch.io import Record, ecgz, find_records, read, write_wfdb
from ecgtorch.studies import compression

# 16 bits do while their rounding stays under this share of the distortion that the user allowed.
_ROUNDING_SHARE = 0.03
# At 16 bits, the WFDB writer puts at least this many steps between zero and a lead's peak.
_FEWEST_STEPS = 13_000


def compress(paths: Sequence[str], prd: float, out: Path, guided: bool, reading: dict[str, Any]) -> int:
    records = find_records(paths, reading["encoding"])
    batch = BatchRun(reading)
    is_file = out.suffix.lower() == ".ecgz"
    if is_file and len(records) > 1:
        raise EcgError(f"{out}: holds one record, but {len(records)} were given; give a folder")
    ecgz.check_prd(prd)
    folder = out.parent if is_file else out
    targets = {path: out if is_file else out / f"{stem}.ecgz" for path, stem in distinct_stems(records).items()}
    refuse_inputs(targets.values(), records)

    def write(record: Record) -> None:
        target = targets[record.name]
        data = compression.compress(record, prd, guided)
        worst = compression.distortion(record, compression.decompress(data)).max()
        with atomic_file(target) as scratch:
            scratch.write_bytes(data)
        ratio = 2 * record.signal.numel() / len(data)
        say(f"{target}: {len(data)} bytes, {ratio:.1f} times smaller than 16-bit samples; largest PRD {worst:.2f} %")

    with claim(folder, [target.name for target in targets.values()]):
        if is_file:
            record = read(records[0], **reading)
            write(record)
            batch.doubts = {record.name: "; ".join(record.notes)} if record.notes else {}
        else:
            batch.map(write, records, "Compressing")
    for note in batch.notes():
        say(note, stderr=True)
    return len(batch.failures)


def _bits_for(signal: np.ndarray, prd: float) -> int:
    for lead in signal:
        known = lead[np.isfinite(lead)]
        if not known.any():
            continue
        # Rounding has an RMS error of the step over the root of 12.
        rounding = np.abs(known).max() / _FEWEST_STEPS / 12**0.5
        if rounding > _ROUNDING_SHARE * prd / 100 * known.std():
            return 32
    return 16


def decompress(path: Path, out: Path) -> None:
    if out.suffix.lower() not in (".hea", ".csv"):
        raise EcgError(f"{out}: give a name that ends in .hea or .csv")
    with claim(out.parent, record_files(out.stem) if out.suffix.lower() == ".hea" else [out.name]):
        _restore(path, out)


def _restore(path: Path, out: Path) -> None:
    try:
        signal, about = ecgz.decode(path.read_bytes())
        record = Record(signal, about["fs"], about["leads"])
    except EcgError as error:
        raise EcgError(f"{path}: {error}") from error
    if out.suffix.lower() == ".hea":
        comment = f"Decompressed by ecgtorch; PRD at most {about['prd']:g} %"
        write_wfdb(record, out, [comment], _bits_for(signal, about["prd"]))
    else:
        columns = {f"{lead} (mV)": row for lead, row in zip(record.leads, signal, strict=True)}
        time = [f"{sample / record.fs:.12g}" for sample in range(signal.shape[1])]
        write_csv(out, pd.DataFrame({"time (s)": time} | columns))
    say(f"Wrote {out}: {record.duration:g} s at {record.fs:g} Hz, leads {' '.join(record.leads)}")
