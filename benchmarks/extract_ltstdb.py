"""Write ltstdb/stretches and ltstdb/windows.npz under ECGTORCH_DATA, for experiment=ischemia_monitor and ischemia_ltst.

A stretch is a listed part of a record's first lead, with the marks of the .sta file: 75 µV for at least 30 s.

Each listed subject gives windows inside ischemic episodes and as many outside every episode, all from the record and
lead with the most ischemia. The episodes are those of the .stb files: 100 µV for at least 30 s.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from ecgtorch import EcgError, Record
from ecgtorch.console import say
from ecgtorch.files.atomic import atomic_file
from ecgtorch.io import read_episodes, write_wfdb
from ecgtorch.io.wfdb.annotations import read_marks, write_marks

from common import run, usable
from databases import refuse_to_replace, require, subset

RATE, WINDOW_SECONDS, WINDOWS_PER_CLASS = 50, 5, 100


class Lead(NamedTuple):
    """One lead of a record, with the first sample of each window that is ``ischemic`` or a ``control``."""

    record: str
    number: int
    ischemic: np.ndarray
    control: np.ndarray


def leads_of(record: str) -> list[Lead]:
    header = wfdb.rdheader(record)
    size = round(WINDOW_SECONDS * header.fs)
    starts = np.arange(0, header.sig_len - size + 1, size)
    is_disturbed = np.zeros(len(starts), bool)
    is_ischemic, is_doubtful = np.zeros((2, header.n_sig, len(starts)), bool)
    episodes = read_episodes(f"{record}.stb", header.fs, header.sig_len / header.fs)
    for episode in episodes.itertuples():
        start, stop = round(episode.start_s * header.fs), round(episode.end_s * header.fs)
        overlaps = (starts < stop) & (starts + size > start)
        is_disturbed |= overlaps
        if episode.kind == "ischemic":
            is_ischemic[episode.signal] |= (starts >= start) & (starts + size <= stop)
        else:
            is_doubtful[episode.signal] |= overlaps
    rows = is_ischemic & ~is_doubtful
    return [Lead(record, number, starts[row], starts[~is_disturbed]) for number, row in enumerate(rows)]


def read_window(lead: Lead, start: int, fs: float) -> np.ndarray:
    """In µV, at the new rate."""
    signal, _ = wfdb.rdsamp(lead.record, start, start + round(WINDOW_SECONDS * fs), channels=[lead.number])
    return 1000 * Record(signal.T, fs, ["ECG"]).resample(RATE).signal[0].numpy()


def windows_of(folder: Path, subject: int) -> dict[str, np.ndarray]:
    # A record's name is s, its number of leads, three digits for the subject, and one for the recording.
    records = [str(path.with_suffix("")) for path in sorted(folder.glob(f"s?{subject:03d}?.hea"))]
    if not records:
        raise EcgError(f"subject {subject}: has no record in {folder}")
    leads = [lead for record in records for lead in leads_of(record)]
    lead = max(leads, key=lambda lead: len(lead.ischemic))
    count = min(WINDOWS_PER_CLASS, len(lead.ischemic), len(lead.control))
    if count == 0:
        raise EcgError(f"subject {subject}: has no ischemic episode, or no time outside one")
    rng, fs = np.random.default_rng(subject), wfdb.rdheader(lead.record).fs
    starts = np.concatenate([rng.choice(own, count, replace=False) for own in (lead.ischemic, lead.control)])
    return {
        "signal_uV": np.stack([read_window(lead, start, fs) for start in starts.tolist()]),
        "ischemic": np.repeat([True, False], count),
        "subject": np.full(len(starts), subject),
        "start_s": starts / fs,
    }


def write_stretch(folder: Path, entry: str) -> Path:
    """An ``entry`` joins the record's name, the first second and the number of seconds by underscores."""
    name, start, seconds = entry.split("_")
    source, target = folder / name, folder / "stretches" / f"{name}_{start}"
    header = wfdb.rdheader(str(source))
    first, factor = round(int(start) * header.fs), round(header.fs / RATE)
    count = min(int(seconds) * RATE, (header.sig_len - first) // factor)
    if count <= 0:
        raise EcgError(f"{source}: ends before second {start}")
    signal, _ = wfdb.rdsamp(str(source), first, first + count * factor, channels=[0])
    samples, symbols, notes = map(np.array, read_marks(source.with_suffix(".sta"), header.fs))
    is_inside = (samples >= first) & (samples < first + count * factor)
    path = write_wfdb(Record(signal.reshape(1, count, factor).mean(-1), RATE, ["ECG"]), target)
    marks = (samples[is_inside] - first) // factor
    write_marks(target.with_suffix(".sta"), marks, symbols[is_inside].tolist(), RATE, notes[is_inside].tolist(), False)
    return path


def main() -> None:
    folder = require("ltstdb")
    path = folder / "windows.npz"
    refuse_to_replace(path, folder / "stretches")
    stretches = usable(lambda entry: write_stretch(folder, entry), subset("ltstdb-stretches"))
    say(f"Wrote {len(stretches)} stretches to {folder / 'stretches'}")
    parts = usable(lambda subject: windows_of(folder, int(subject)), subset("ltstdb-subjects"))
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    with atomic_file(path) as scratch:
        np.savez_compressed(scratch, fs=RATE, **arrays)
    say(f"Wrote {len(arrays['subject'])} windows of {len(parts)} subjects to {path}")


if __name__ == "__main__":
    run(main)
