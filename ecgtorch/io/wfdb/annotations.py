"""WFDB annotation files: beats and wave bounds."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecgtorch._files import PathLike, atomic_file
from ecgtorch.errors import EcgError

if TYPE_CHECKING:
    import pandas as pd

WAVE_COLUMNS = ("r", "p_on", "p_off", "qrs_on", "qrs_off", "t_peak", "t_off", "t_on")
_BEAT_SYMBOLS = "NLRBAaJSVrFejnE/fQ?"
_VENTRICULAR_SYMBOLS = "VrFE"
# The classes of ANSI/AAMI EC57, and the symbols that each holds.
_SYMBOLS_OF_TYPES = {"N": "NLRBejn", "S": "AaJS", "V": "VrE", "F": "F", "Q": "/fQ?"}
_TYPE_OF_SYMBOL = {symbol: kind for kind, symbols in _SYMBOLS_OF_TYPES.items() for symbol in symbols}
_BOUNDS = {"p": ("p_on", None, "p_off"), "N": ("qrs_on", "r", "qrs_off"), "t": ("t_on", "t_peak", "t_off")}


def read_marks(path: Path) -> tuple[np.ndarray, list[str], list[str]]:
    """The samples, the symbols and the notes."""
    import wfdb

    if not path.is_file():
        raise EcgError(f"{path}: no such annotation file")
    try:
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except Exception as error:
        raise EcgError(f"{path}: is no WFDB annotation file ({error})") from error
    symbols = [symbol if isinstance(symbol, str) and symbol else " " for symbol in marks.symbol]
    return marks.sample, symbols, [(note or "").partition("\0")[0].strip() for note in marks.aux_note]


def write_marks(
    path: PathLike, samples: np.ndarray, symbols: list[str], fs: float, notes: list[str] | None = None
) -> None:
    import wfdb

    with atomic_file(path) as scratch:
        if not symbols:
            scratch.write_bytes(b"\0\0")
            return
        # wfdb takes only plain names.
        wfdb.wrann("marks", "new", samples, symbols, aux_note=notes, fs=fs, write_dir=str(scratch.parent))
        scratch.with_name("marks.new").replace(scratch)


def read_beats(path: PathLike) -> "pd.DataFrame":
    """Read the beats of a WFDB annotation file, such as ``100.atr``.

    The table has a row per beat, with its place ``r`` in samples and whether it is ``ventricular``.
    """
    import pandas as pd

    marks = zip(*read_marks(Path(path))[:2], strict=True)
    rows = [(sample, symbol in _VENTRICULAR_SYMBOLS) for sample, symbol in marks if symbol in _BEAT_SYMBOLS]
    return pd.DataFrame(rows, columns=["r", "ventricular"])


def read_beat_types(path: PathLike) -> list[str]:
    """The AAMI class, ``N``, ``S``, ``V``, ``F`` or ``Q``, of each beat that :func:`read_beats` gives."""
    return [_TYPE_OF_SYMBOL[symbol] for symbol in read_marks(Path(path))[1] if symbol in _TYPE_OF_SYMBOL]


def read_waves(path: PathLike) -> "pd.DataFrame":
    """Read the wave bounds of a WFDB annotation file, which marks them as ``( p ) ( N ) ( t )``.

    The table is like that of :func:`ecgtorch.delineate`, with a row per beat and places in samples.
    A P or T wave that belongs to no marked complex has a row of its own, with ``r`` NaN.
    """
    import pandas as pd

    samples, symbols, _ = read_marks(Path(path))
    rows: list[dict[str, float]] = []
    previous = "t"
    for index, symbol in enumerate(symbols):
        kind = "N" if symbol in _BEAT_SYMBOLS else symbol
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


def write_waves(waves: "pd.DataFrame", fs: float, path: PathLike) -> None:
    """Write a table of :func:`ecgtorch.delineate` as WFDB annotations.

    Each beat's symbol is its AAMI class from the column ``type``, such as :func:`ecgtorch.classify_beats` gives.
    Without that column it is ``N``.

    Args:
        waves: A table with a row per beat and places in samples.
        fs: The record's sampling rate in Hz.
        path: The annotation file to write.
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
    write_marks(path, marks, symbols[present].tolist(), fs)
