"""WFDB annotation files: beats and wave bounds."""

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, atomic_file
from ecgtorch.io.channels.description import Hints
from ecgtorch.io.channels.selection import choose
from ecgtorch.io.reading import open_recording
from ecgtorch.io.record import check_rate
from ecgtorch.io.wfdb.header import parse_header

if TYPE_CHECKING:
    import pandas as pd

WAVE_COLUMNS = ("r", "p_on", "p_off", "qrs_on", "qrs_off", "t_peak", "t_off", "t_on")
BEAT_SYMBOLS = "NLRBAaJSVrFejnE/fQ?"
_VENTRICULAR_SYMBOLS = "VrFE"
# The classes of ANSI/AAMI EC57, and the symbols that each holds in its comparator bxb, where escape beats are ectopic.
_SYMBOLS_OF_TYPES = {"N": "NLRB", "S": "AaJSejn", "V": "VrE", "F": "F", "Q": "/fQ?"}
TYPE_OF_SYMBOL = {symbol: kind for kind, symbols in _SYMBOLS_OF_TYPES.items() for symbol in symbols}
_FLUTTER_STARTS, _FLUTTER_ENDS = "[]"
_RESOLUTION, _RESOLUTION_BYTES = re.compile(rb"## time resolution: (\d+\.?\d*)"), 64
_BOUNDS = {"p": ("p_on", None, "p_off"), "N": ("qrs_on", "r", "qrs_off"), "t": ("t_on", "t_peak", "t_off")}


def _record_rate(path: Path) -> float | None:
    """The rate at which :func:`ecgtorch.read` gives the record that the annotations at ``path`` belong to."""
    with suppress(EcgError, OSError):
        recording = open_recording(str(path.with_suffix("")), Hints())
        places = choose(recording.channels, Hints(), recording.trusts_names).places
        return max(recording.channels[place].fs or 0 for place in places) or None
    return None


def _ticks_per_second(path: Path) -> float | None:
    """The file's own time resolution. Without one it counts its record's frames, which may hold several samples."""
    with path.open("rb") as file:
        if stated := _RESOLUTION.search(file.read(_RESOLUTION_BYTES)):
            return float(stated[1])
    with suppress(EcgError, OSError):
        return parse_header(path.with_suffix(".hea")).fs
    return None


def read_marks(path: Path, fs: float | None = None) -> tuple[np.ndarray, list[str], list[str]]:
    """The samples at ``fs`` Hz, by default those of the record beside the file, the symbols and the notes."""
    import wfdb

    if not path.is_file():
        raise EcgError(f"{path}: no such annotation file")
    try:
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception as error:
        raise EcgError(f"{path}: is no WFDB annotation file ({error})") from error
    symbols = [symbol if isinstance(symbol, str) and symbol else " " for symbol in marks.symbol]
    own, wanted = _ticks_per_second(path), _record_rate(path) if fs is None else check_rate(fs)
    samples = np.rint(marks.sample * (wanted / own)).astype(np.int64) if own and wanted else marks.sample
    return samples, symbols, [(note or "").partition("\0")[0].strip() for note in marks.aux_note]


def read_timed(path: Path, fs: float | None = None) -> tuple[np.ndarray, list[str], list[str]]:
    """:func:`read_marks` in seconds. ``fs`` serves a file that gives no rate and has no WFDB header beside it."""
    rate = (path.is_file() and _ticks_per_second(path)) or fs
    samples, symbols, notes = read_marks(path, rate)
    if not rate and len(samples):
        raise EcgError(f"{path}: gives no sampling rate, and has no WFDB header beside it; give its fs")
    return samples / (rate or 1), symbols, notes


def as_note(text: str) -> str:
    """A note holds at most 255 bytes, and no encoding."""
    return text.encode("ascii", "backslashreplace")[:255].decode()


def write_marks(
    path: PathLike, samples: np.ndarray, symbols: list[str], fs: float, notes: list[str] | None, overwrite: bool
) -> None:
    import wfdb

    with atomic_file(path, overwrite) as scratch:
        if not symbols:
            scratch.write_bytes(b"\0\0")
            return
        # wfdb takes only plain names.
        wfdb.wrann("marks", "new", samples, symbols, aux_note=notes, fs=fs, write_dir=str(scratch.parent))
        scratch.with_name("marks.new").replace(scratch)


def read_beats(path: PathLike, fs: float | None = None) -> "pd.DataFrame":
    """Read the beats of a WFDB annotation file, such as ``100.atr``.

    The table has a row per beat, with its place ``r`` in samples and whether it is ``ventricular``. The samples
    are those of the record beside the file, as :func:`ecgtorch.read` gives it, or else those at ``fs`` Hz if you give
    that. A file that has a time resolution of its own is converted.
    """
    import pandas as pd

    marks = zip(*read_marks(Path(path), fs)[:2], strict=True)
    rows = [(sample, symbol in _VENTRICULAR_SYMBOLS) for sample, symbol in marks if symbol in BEAT_SYMBOLS]
    return pd.DataFrame(rows, columns=["r", "ventricular"])


def read_beat_types(path: PathLike) -> list[str]:
    """The AAMI class, ``N``, ``S``, ``V``, ``F`` or ``Q``, of each beat that :func:`read_beats` gives."""
    return [TYPE_OF_SYMBOL[symbol] for symbol in read_marks(Path(path))[1] if symbol in TYPE_OF_SYMBOL]


def read_flutter(path: PathLike) -> list[tuple[float, float]]:
    """The first and the last sample of each episode of ventricular flutter or fibrillation."""
    spans: list[tuple[float, float]] = []
    for sample, symbol in zip(*read_marks(Path(path))[:2], strict=True):
        is_under_way = bool(spans) and spans[-1][1] == np.inf
        if symbol == _FLUTTER_STARTS and not is_under_way:
            spans.append((sample, np.inf))
        elif symbol == _FLUTTER_ENDS and is_under_way:
            spans[-1] = (spans[-1][0], sample)
    return spans


def read_waves(path: PathLike, fs: float | None = None) -> "pd.DataFrame":
    """Read the wave bounds of a WFDB annotation file, which marks them as ``( p ) ( N ) ( t )``.

    The table is like that of :func:`ecgtorch.delineate`, with a row per beat and places in samples, counted as in
    :func:`read_beats`. A P or T wave that belongs to no marked complex has a row of its own, with ``r`` NaN.
    """
    return waves_among(*read_marks(Path(path), fs)[:2])


def waves_among(samples: np.ndarray, symbols: list[str]) -> "pd.DataFrame":
    import pandas as pd

    rows: list[dict[str, float]] = []
    previous = "t"
    for index, symbol in enumerate(symbols):
        kind = "N" if symbol in BEAT_SYMBOLS else symbol
        if kind not in _BOUNDS:
            continue
        if "pNt".index(kind) <= "pNt".index(previous):
            rows.append({})
        previous = kind
        onset, peak, offset = _BOUNDS[kind]
        row = rows[-1]
        if peak:
            row[peak] = samples[index]
        if symbols[index + 1 : index + 3] == ["(", ")"]:  # LUDB has onsets that were marked just after their peak.
            row[onset] = samples[index]
            row[offset] = samples[index + 2]
        if symbols[index - 1 : index] == ["("]:
            row[onset] = samples[index - 1]
        if symbols[index + 1 : index + 2] == [")"]:
            row[offset] = samples[index + 1]
    return pd.DataFrame(rows, columns=list(WAVE_COLUMNS), dtype=float)


def write_waves(waves: "pd.DataFrame", fs: float, path: PathLike, overwrite: bool = False) -> None:
    """Write a table of :func:`ecgtorch.delineate` as WFDB annotations.

    Each beat's symbol is its AAMI class from the column ``type``, such as :func:`ecgtorch.classify_beats` gives.
    Without that column it is ``N``.

    Args:
        waves: A table with a row per beat and places in samples.
        fs: The record's sampling rate in Hz.
        path: The annotation file to write.
        overwrite: Whether to replace a file that ecgtorch did not write, or that has changed since.
    """
    table = waves.reindex(columns=list(WAVE_COLUMNS)).assign(p_peak=lambda rows: (rows["p_on"] + rows["p_off"]) / 2)
    order = ["p_on", "p_peak", "p_off", "qrs_on", "r", "qrs_off", "t_on", "t_peak", "t_off"]
    samples = table[order].to_numpy(float).ravel()
    symbols = np.tile(list("(p)(N)(t)"), len(table))
    if "type" in waves:
        if unknown := set(waves["type"]) - set(_SYMBOLS_OF_TYPES):
            raise EcgError(f"{path}: a beat's type must be one of N, S, V, F, Q; got {unknown.pop()!r}")
        symbols[order.index("r") :: len(order)] = list(waves["type"])
    present = np.isfinite(samples)
    marks = np.maximum.accumulate(samples[present].round().astype(np.int64))
    write_marks(path, marks, symbols[present].tolist(), fs, None, overwrite)
