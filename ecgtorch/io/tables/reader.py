"""Samples in delimited text or a spreadsheet."""

import re
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels import Channel, Hints
from ecgtorch.io.leads import names_an_ecg
from ecgtorch.io.limits import check_size
from ecgtorch.io.tables.header import Column, Stated, is_unit, parse_column, stated_in
from ecgtorch.io.tables.numbers import clock_times, decimal_mark, is_clock, is_missing, is_number, numbers
from ecgtorch.io.tables.time_axis import best_axis, is_ramp, unwrapped
from ecgtorch.io.text import decode, find_delimiter, split_cells, table_text

Row = tuple[int, list[str]]

_HEAD_ROWS, _ROWS_AT_ONCE = 2000, 50_000
_MOST_LEAD_ROWS = 40
_SPLIT_DECIMAL = re.compile(r"-?\d+(,\d+)?")


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled:
        return True
    return (is_number(filled[0]) or is_clock(filled[0])) and 2 * sum(map(is_number, filled)) >= len(filled) - 1 >= 0


def _is_spaced(line: str) -> bool:
    cells = re.split(" +", line.strip())
    return len(cells) > 1 and ", " not in line and all(is_number(cell) or is_missing(cell) for cell in cells[1:])


def _rows(text: str) -> tuple[Iterator[Row], str]:
    lines = [line for line in text[:200_000].split("\n")[:400] if line.strip()]
    sample = lines[len(lines) // 2 :][:50]
    if 2 * sum(map(_is_spaced, sample)) > len(sample):
        return ((n, line.split()) for n, line in enumerate(text.split("\n"), 1) if line.strip()), " "
    delimiter, text = find_delimiter(text, "\n".join(sample))
    return split_cells(text, delimiter), delimiter


def _transposed(head: list[Row]) -> list[Row] | None:
    """Rows of samples, if the file has a row per lead."""
    wide = [(line, cells) for line, cells in head if sum(map(is_number, cells[:200])) > _MOST_LEAD_ROWS]
    if not 0 < len(wide) <= _MOST_LEAD_ROWS:
        return None
    return [(wide[0][0], list(cells)) for cells in zip_longest(*(cells for _, cells in wide), fillvalue="")]


def _counts_columns(cells: list[str]) -> bool:
    """Whether the row is 0, 1, 2…, as pandas names columns."""
    filled = cells[1:] if cells[:1] == [""] else cells
    return len(cells) > 2 and filled == [str(number) for number in range(len(filled))]


def _is_setting(line: str) -> bool:
    is_pair = len(line.rstrip(",").split(",")) <= 2
    return bool(re.search("[:=]", re.split(r"[\[(]", line)[0])) or (is_pair and stated_in([line])[:2] != (None, None))


def _is_unit_row(cells: list[str]) -> bool:
    return all(is_unit(cell) or is_missing(cell) or "mm:ss" in cell for cell in cells)


def _columns(above: list[list[str]], width: int) -> list[Column]:
    """From the last rows above the samples, as far as they are titles and units."""
    units: list[str] = []
    if len(above) > 1 and _is_unit_row(above[-1]):
        above, units = above[:-1], above[-1]
    titles = above[-1] if above else []
    titles = titles[1:] if titles[:1] == ["#"] and len(titles) > width else titles
    # R leaves the column of row names untitled.
    titles = ["index", *titles] if len(titles) == width - 1 and all(map(names_an_ecg, titles)) and titles else titles
    if any(titles[width:]) or len(titles) < width or _counts_columns(titles) or _is_setting(",".join(titles)):
        titles = []
    return [parse_column(*cells) for cells in zip((titles + [""] * width)[:width], units + [""] * width, strict=False)]


def _is_one_column(body: list[Row], above: list[list[str]], stated: Stated, hints: Hints) -> bool:
    """Whether rows such as ``-30,020`` are one number with a decimal comma, not two."""
    if not any(len(cells) == 2 for _, cells in body) or not all(
        _SPLIT_DECIMAL.fullmatch(",".join(cells)) for _, cells in body
    ):
        return False
    if stated.lead or (above and len(above[-1]) == 1 and names_an_ecg(parse_column(above[-1][0]).name)):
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


def _values(rows: Iterator[Row], kinds: list[str], mark: str, titles: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """(column, row) and each row's line."""
    parts, all_lines, width = [], [], len(kinds)
    while chunk := list(islice(rows, _ROWS_AT_ONCE)):
        chunk = [(line, cells) for line, cells in chunk if cells != titles and not cells[0].startswith("# ")]
        lines = [line for line, _ in chunk]
        for line, cells in chunk:
            if any(cells[width:]) or (len(cells) < width and set(kinds[len(cells) :]) != {"text"}):
                raise EcgError(f"line {line} has {len(cells)} cells, but the rows above have {width}")
        part = np.full((width, len(chunk)), np.nan)
        for row, kind, column in zip(part, kinds, zip(*(cells for _, cells in chunk), strict=False), strict=False):
            if kind != "text":
                row[:] = numbers(column, lines, mark) if kind == "number" else clock_times(column, lines)
        parts.append(part)
        all_lines.append(np.array(lines, np.int64))
    return np.concatenate(parts, 1), np.concatenate(all_lines)


def _kind(cells: list[str]) -> str:
    filled = [cell for cell in cells if not is_missing(cell)]
    if 2 * sum(map(is_clock, filled)) > len(filled):
        return "clock"
    return "number" if 2 * sum(map(is_number, filled)) >= len(filled) else "text"


def _channels(
    values: np.ndarray, lines: np.ndarray, columns: list[Column], kinds: list[str], stated: Stated
) -> list[Channel]:
    clocks: list[tuple[np.ndarray, float | None]] = []
    signals: list[tuple[Column, np.ndarray]] = []
    for column, kind, row in zip(columns, kinds, values, strict=True):
        if kind == "clock":
            clocks.append((unwrapped(row), 1.0))
        elif kind == "number" and (column.is_time or (not column.name and len(columns) > 1 and is_ramp(row))):
            clocks.append((row, column.seconds))
        elif (
            kind == "number" and not (column.is_index and len(columns) > 1) and (column.name or np.isfinite(row).any())
        ):
            signals.append((column, row))
    signals = [item for item in signals if names_an_ecg(item[0].name)] or signals
    axis = best_axis(clocks, lines)
    fs = stated.fs or (axis.fs if axis else None)
    if stated.fs and axis and axis.fs and abs(axis.fs / stated.fs - 1) > 0.02:
        raise EcgError(f"states {stated.fs:g} Hz, but its times give {axis.fs:g} Hz")
    positions = axis.positions if axis else np.arange(values.shape[1])
    check_size(len(signals), positions[-1] + 1)
    channels = []
    for column, row in signals:
        samples = np.full(positions[-1] + 1, np.nan, np.float32)
        samples[positions] = np.where(np.abs(row) < 1e30, row, np.nan)
        name = stated.lead if stated.lead and len(signals) == 1 and not names_an_ecg(column.name) else column.name
        # A title that is no lead's name could be the patient's.
        channels.append(
            Channel(samples, name if len(signals) > 1 or names_an_ecg(name) else "", column.unit or stated.unit, fs)
        )
    return channels


def read_table(path: Path, hints: Hints) -> list[Channel]:
    # Only units and lead names are taken from the text, and µ is the same byte in the Western code pages.
    text = table_text(path) if path.suffix.lower() == ".xlsx" else decode(path.read_bytes(), hints.encoding, "cp1252")
    rows, delimiter = _rows(text)
    head = list(islice(rows, _HEAD_ROWS))
    if (turned := _transposed(head)) is not None:
        head, rows = turned[:_HEAD_ROWS], iter(turned[_HEAD_ROWS:])
    flags = [_is_data(cells) and not _counts_columns(cells) and set(cells) != {"-"} for _, cells in head]
    start = next((n for n in range(len(head)) if all(flags[n : n + 3])), None)
    if start is None:
        raise EcgError("holds no rows of samples")
    above, body = [cells for _, cells in head[:start]], head[start:]
    # A damaged row among the first would otherwise pass for the end of the title rows.
    if start > 1 and flags[start - 2] and len(above[-2]) == len(body[0][1]) > 1:
        raise EcgError(f"line {head[start - 1][0]}: a cell is not a number")
    stated = stated_in(text.split("\n", body[0][0] - 1)[:-1])
    if delimiter == "," and _is_one_column(body, above, stated, hints):
        body, rows = [(n, [",".join(cells)]) for n, cells in body], ((n, [",".join(cells)]) for n, cells in rows)
    width = max(max((k + 1 for k, cell in enumerate(cells) if cell), default=0) for _, cells in body[:200])
    # A titled column may be empty.
    width = max(width, min(len(body[0][1]), len(above[-1]) if above else 0))
    check_size(width, 0)
    kinds = [_kind([cells[k] for _, cells in body[:200] if k < len(cells)]) for k in range(width)]
    mark = decimal_mark(cell for _, cells in body for cell, kind in zip(cells, kinds, strict=False) if kind == "number")
    values, lines = _values(chain(body, rows), kinds, mark, above[-1] if above else [])
    return _channels(values, lines, _columns(above, width), kinds, stated)
