"""Samples in delimited text or a spreadsheet."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, repeat, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel, Hints, Recording
from ecgtorch.io.channels.metadata import UNIT_KEYS, Stated, key_of
from ecgtorch.io.channels.names import Meaning, meaning_of, names_an_ecg
from ecgtorch.io.channels.sidecars import stated_beside
from ecgtorch.io.limits import check_channels, check_size
from ecgtorch.io.tables.columns import recording_of
from ecgtorch.io.tables.header import stated_in
from ecgtorch.io.tables.long_form import may_be_key
from ecgtorch.io.tables.numbers import clock_times, decimal_mark, is_clock, is_missing, is_number, numbers
from ecgtorch.io.tables.rows import Row, blank_rows, counts_columns, split_head, split_rows, transposed
from ecgtorch.io.tables.table import Table
from ecgtorch.io.tables.time_axis import unwrapped
from ecgtorch.io.tables.titles import is_any_unit, is_time, is_unit, parse_title
from ecgtorch.io.tables.withings import is_withings_export, read_withings_export
from ecgtorch.io.text import table_text
from ecgtorch.io.units import stated_unit

_HEAD_ROWS = 2000
_ROWS_SAMPLED = 200
_ROWS_AT_ONCE = 50_000
_SPLIT_DECIMAL = re.compile(r"[-−–]?\d+(,\d+)?")


def _is_setting(line: str) -> bool:
    is_pair = len(line.rstrip(",").split(",")) <= 2
    return bool(re.search("[:=]", re.split(r"[\[(]", line)[0])) or (is_pair and stated_in([line])[:2] != (None, None))


def _is_unit_row(cells: list[str]) -> bool:
    units = [is_any_unit(cell) or not stated_unit(cell) or "mm:ss" in cell for cell in cells]
    return all(units) or 2 * sum(map(is_unit, cells)) > _filled_width(cells)


def _titles_and_units(above: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """From the last rows above the samples, as far as they are titles and units."""
    units: list[str] = []
    if above and _filled_width(above[-1]) == 2 and key_of(above[-1][0]) in UNIT_KEYS:
        return [], []
    if len(above) > 1 and _is_unit_row(above[-1]):
        above, units = above[:-1], above[-1]
    titles = above[-1] if above else []
    titles = titles[1:] if titles[:1] == ["#"] and len(titles) > width else titles
    # R leaves the column of row names untitled.
    titles = ["index", *titles] if len(titles) == width - 1 and all(map(names_an_ecg, titles)) and titles else titles
    # Some loggers leave out the empty cells at the end of a row, so there are more titles than cells.
    is_ragged = width > 1 and any(names_an_ecg(parse_title(title)[0]) for title in titles[:width])
    is_too_long = any(titles[width:]) and not is_ragged
    has_fraction = any(is_number(title) and "." in title for title in titles)
    if is_too_long or has_fraction or len(titles) < width or counts_columns(titles) or _is_setting(",".join(titles)):
        return [], units
    return titles[: max(width, _filled_width(titles))], units


def _filled_width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _titled_columns(titles: list[str], units: list[str], described: list[Channel]) -> list[Channel]:
    """Titles such as CH1 give way to the channels that the header has ``described``."""
    titled = [Channel(*parse_title(*cells)) for cells in zip(titles, chain(units, repeat("")), strict=False)]
    if not described or any(map(names_an_ecg, titles)):
        return titled
    filled = _filled_width(titles)
    times = titled[:1] if is_time(titled[0].name) and len(described) < filled else []
    return times + described + titled[filled:] if len(times + described) == filled else titled


def _columns(above: list[list[str]], width: int, stated: Stated) -> list[Channel]:
    titles, units = _titles_and_units(above, width)
    described = list(stated.columns)
    if titles:
        return _titled_columns(titles, units, described)
    # A list of channels leaves out the column of times before them.
    described = [Channel(), *described] if len(described) == width - 1 and described else described
    if len(described) == width:
        return described
    return [Channel(*parse_title("", unit)) for unit in islice(chain(units, repeat("")), width)]


def _is_one_column(body: list[Row], above: list[list[str]], stated: Stated, hints: Hints) -> bool:
    """Whether rows such as ``-30,020`` are one number with a decimal comma, not two."""
    if not any(len(cells) == 2 for _, cells in body) or not all(
        _SPLIT_DECIMAL.fullmatch(",".join(cells)) for _, cells in body
    ):
        return False
    if stated.lead or (above and len(above[-1]) == 1 and names_an_ecg(parse_title(above[-1][0])[0])):
        return True
    if any(cells[0] == "-0" or re.match(r"0\d", "".join(cells[1:])) for _, cells in body):
        return True
    if (above and len(above[-1]) == 2) or not any(cells[0].startswith("-") for _, cells in body):
        return False
    if hints.leads is None:
        raise EcgError(
            "may hold two leads, or one with decimal commas; name them with leads= (--leads on the command line)"
        )
    return len(hints.leads) == 1


def _kind(cells: list[str], column: Channel, rows: int) -> str:
    """``cells`` are those that a column has in the first ``rows``."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if 2 * sum(map(is_clock, filled)) > len(filled):
        return "clock"
    if 2 * sum(map(is_number, filled)) < len(filled):
        return "key" if may_be_key(column.name) else "text"
    is_needed = names_an_ecg(column.name) or is_time(column.name)
    is_aside = meaning_of(column.name) is Meaning.OTHER or (column.name and 2 * len(cells) < rows)
    return "aside" if (is_aside and not is_needed) or not cells else "number"


def _column_values(cells: Sequence[str], lines: list[int], kind: str, mark: str, codes: dict[str, int]) -> ArrayLike:
    if kind == "key":
        return [codes.setdefault(cell, len(codes)) for cell in cells]
    if kind == "text":
        return np.nan
    try:
        return clock_times(cells, lines) if kind == "clock" else numbers(cells, lines, mark)
    except EcgError:
        # A marker or a heart rate may hold anything without harm to the ECG.
        if kind == "aside":
            return np.nan
        raise


def _values(
    rows: Iterator[Row], kinds: list[str], mark: str, titles: list[str], stored: int
) -> tuple[np.ndarray, np.ndarray, dict[int, list[str]]]:
    """(column, row), each row's line, and the texts of :class:`Table`."""
    codes: list[dict[str, int]] = [{} for _ in kinds]
    parts = []
    all_lines = []
    width = len(kinds)
    count = 0
    needed = _filled_width(["" if kind in ("text", "key", "aside") else kind for kind in kinds])
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        chunk = [(line, cells) for line, cells in chunk if cells != titles and not cells[0].startswith("# ")]
        lines = [line for line, _ in chunk]
        count = count + len(chunk)
        check_size(width, count, stored)
        for line, cells in chunk:
            # LabChart adds a comment as a last cell that begins with #.
            if len(cells) < needed or (any(cells[width:]) and not cells[width].startswith("#")):
                raise EcgError(f"line {line} has {len(cells)} cells, but the rows above have {width}")
        part = np.full((width, len(chunk)), np.nan)
        columns = zip_longest(*(cells[:width] for _, cells in chunk), fillvalue="")
        for row, kind, column, own_codes in zip(part, kinds, columns, codes, strict=False):
            row[:] = _column_values(column, lines, kind, mark, own_codes)
        parts.append(part)
        all_lines.append(np.array(lines, np.int64))
    return np.concatenate(parts, 1), np.concatenate(all_lines), {p: list(x) for p, x in enumerate(codes) if x}


def _counts_samples(values: np.ndarray) -> bool:
    """Whether the first row of (column, row) says how many samples each column has, as in BIOPAC's exports."""
    sizes = values[np.isfinite(values[:, 0]), 0] if values.size else np.zeros(0)
    return len(sizes) > 0 and sizes.max() == values.shape[1] - 1 and not (sizes % 1).any() and sizes.min() > 0


def _width(body: list[Row], above: list[list[str]]) -> int:
    width = max(_filled_width([x for x in cells if not x.startswith("#*")]) for _, cells in body[:_ROWS_SAMPLED])
    # A titled column may be empty.
    return max(width, min(len(body[0][1]), len(above[-1]) if above else 0))


def _by_kind(column: Channel, kind: str) -> Channel:
    if kind == "clock":
        return Channel("time", "s")
    return column._replace(role="no signal") if kind in ("text", "key") else column


def read_table(path: Path, hints: Hints) -> Recording:
    text = table_text(path, hints.encoding)
    stored = path.stat().st_size
    if is_withings_export(text):
        return read_withings_export(text, hints, stored)
    rows, delimiter = split_rows(text)
    head = list(islice(rows, _HEAD_ROWS))
    turned = transposed(head)
    if turned is not None:
        head = turned[:_HEAD_ROWS]
        rows = iter(turned[_HEAD_ROWS:])
    above, body = split_head(head)
    beside = stated_beside(path)
    stated = stated_in(text.split("\n", body[0][0] - 1)[:-1]).or_else(beside)
    if delimiter == "," and _is_one_column(body, above, stated, hints):
        body = [(n, [",".join(cells)]) for n, cells in body]
        rows = ((n, [",".join(cells)]) for n, cells in rows)
    columns = _columns(above, _width(body, above), stated)
    check_channels(len(columns))
    if not above and beside.columns and len(beside.columns) != len(columns):
        raise EcgError(f"has {len(columns)} columns, but its sidecar names {len(beside.columns)}")
    sample = [cells for _, cells in body[:_ROWS_SAMPLED]]
    kinds = [_kind([x[k] for x in sample if k < len(x)], column, len(sample)) for k, column in enumerate(columns)]
    mark = decimal_mark(cell for _, cells in body for cell, kind in zip(cells, kinds, strict=False) if kind == "number")
    values, lines, texts = _values(chain(body, rows), kinds, mark, above[-1] if above else [], stored)
    if above and stated.columns and _counts_samples(values):
        values = values[:, 1:]
        lines = lines[1:]
    samples = [unwrapped(row) if kind == "clock" else row for row, kind in zip(values, kinds, strict=True)]
    stated = stated if len(stated.columns) == len(columns) else stated._replace(calibrations=())
    table = Table(list(map(_by_kind, columns, kinds)), samples, lambda row: f"line {lines[row]}", texts)
    return recording_of(table._replace(blanks=blank_rows(text, lines)), stated, hints, stored)
