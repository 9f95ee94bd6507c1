"""ST episodes in WFDB annotation files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io.wfdb.annotations import read_marks, write_marks

if TYPE_CHECKING:
    import pandas as pd

EPISODE_COLUMNS = ("start_s", "end_s", "peak_s", "signal", "peak_mv", "kind")
#: The annotation files of the Long-Term ST Database, one for each of its three definitions of an episode.
LONG_TERM_SUFFIXES = (".sta", ".stb", ".stc")
_ST_CHANGE = "s"
_SHORTEST_SECONDS = 1.0
# As in "(ST0-", "AST0-200" and "ST0-)", or "(st0-120", "ast0-200" and "st0-90)".
_NOTE = re.compile(r"(?P<part>[(Aa])?(?P<kind>ST|st|rtst|urd)(?P<signal>\d*)([+-]|(?P<size>[+-]\d+))?(?P<closes>\))?")
# In the European database, lower case marks what an axis shift made look like an episode.
_EUROPEAN_KINDS = {"ST": "ischemic", "st": "axis_shift"}
_LONG_TERM_KINDS = {"st": "ischemic", "rtst": "heart_rate", "urd": "unreadable"}


def read_episodes(path: PathLike, fs: float, duration: float, first_signal: int = 0) -> "pd.DataFrame":
    """Read the ST episodes of an annotation file, as the European ST-T or the Long-Term ST Database writes them.

    An episode that is under way at an end of the record reaches to that end.

    Args:
        path: The annotation file, such as ``e0103.atr`` or ``s20011.stb``.
        fs: The record's sampling rate in Hz.
        duration: The record's length in seconds.
        first_signal: The number by which the file names the record's first signal. The QT Database has 1.

    Returns:
        A row per episode and signal: ``start_s``, ``end_s``, ``peak_s``, the ``signal`` counted from 0, ``peak_mv``,
        and its ``kind``: ``ischemic``, ``heart_rate``, ``axis_shift`` or ``unreadable``.
    """
    import pandas as pd

    samples, _, notes = read_marks(Path(path), fs)
    kinds = _LONG_TERM_KINDS if Path(path).suffix in LONG_TERM_SUFFIXES else _EUROPEAN_KINDS
    finished: list[dict] = []
    under_way: dict[tuple[str, int], dict] = {}
    for time, note in zip(samples / fs, notes, strict=True):
        mark = _NOTE.fullmatch(note)
        if mark is None or mark["kind"] not in kinds or not (mark["part"] or mark["closes"]):
            continue
        kind = kinds[mark["kind"]]
        signal = int(mark["signal"] or first_signal) - first_signal
        ends = [x["end_s"] for x in finished if (x["kind"], x["signal"]) == (kind, signal)]
        if ends and mark["part"] != "(" and (kind, signal) not in under_way:
            raise EcgError(f"{path}: its note {note!r} at {time:.0f} s belongs to no episode")
        start = time if mark["part"] == "(" else 0.0
        episode = under_way.setdefault((kind, signal), {"start_s": start, "signal": signal, "kind": kind})
        if mark["closes"]:
            finished.append(under_way.pop((kind, signal)) | {"end_s": time})
        elif mark["part"] != "(":
            episode |= {"peak_s": time, "peak_mv": int(mark["size"]) / 1000 if mark["size"] else np.nan}
    rows = [*finished, *(episode | {"end_s": duration} for episode in under_way.values())]
    # An excerpt may begin with the closing mark of an episode that lies wholly before it.
    rows = [row for row in rows if row["end_s"] - row["start_s"] >= _SHORTEST_SECONDS]
    types = dict.fromkeys(EPISODE_COLUMNS, "float64") | {"signal": "int64", "kind": "str"}
    return pd.DataFrame(rows, columns=list(EPISODE_COLUMNS)).astype(types).sort_values("start_s", ignore_index=True)


def write_episodes(
    episodes: "pd.DataFrame", fs: float, leads: Sequence[str], path: PathLike, overwrite: bool = False
) -> None:
    """Write the episodes of :func:`ecgtorch.monitor` as WFDB annotations, in the form of the European ST-T Database.

    The table needs the columns ``start_s``, ``end_s``, ``peak_s``, ``lead`` and ``peak_mv``.
    Each episode gets three marks with the symbol ``s``, such as ``(ST0-``, ``AST0-200`` and ``ST0-)``. The digit is
    the place of its lead among ``leads``, counted from 0, and 200 is its peak deviation in µV.

    Args:
        episodes: A table with a row per episode.
        fs: The record's sampling rate in Hz.
        leads: The names of the record's leads, in order.
        path: The annotation file to write.
        overwrite: Whether to replace a file that ecgtorch did not write, or that has changed since.
    """
    if missing := [name for name in ("start_s", "end_s", "peak_s", "lead", "peak_mv") if name not in episodes]:
        raise EcgError(f"{path}: the table of episodes lacks the columns {', '.join(missing)}")
    if unknown := set(episodes["lead"]) - set(leads):
        raise EcgError(f"{path}: an episode's lead {unknown.pop()!r} is not among {', '.join(leads)}")
    edges = episodes.sort_values("start_s")[["start_s", "peak_s", "end_s"]].to_numpy(float).ravel()
    if not (np.diff(edges, prepend=0) >= 0).all():
        raise EcgError(f"{path}: each episode needs its peak between its start and its end, and none may overlap")
    samples, notes = [], []
    for episode in episodes.sort_values("start_s").to_dict("records"):
        name = f"ST{list(leads).index(episode['lead'])}{'-' if episode['peak_mv'] < 0 else '+'}"
        samples += [round(episode[column] * fs) for column in ("start_s", "peak_s", "end_s")]
        samples[-1] = max(samples[-1] - 1, samples[-2])
        notes += [f"({name}", f"A{name}{abs(episode['peak_mv']) * 1000:.0f}", f"{name})"]
    write_marks(path, np.array(samples, np.int64), [_ST_CHANGE] * len(notes), fs, notes, overwrite)
