"""A table's rows, and where its samples begin among them."""

import re
from collections.abc import Iterator
from itertools import pairwise, takewhile, zip_longest

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.names import names_an_ecg
from ecgtorch.io.tables.numbers import is_clock, is_missing, is_number
from ecgtorch.io.tables.titles import parse_title
from ecgtorch.io.text import find_delimiter, split_cells, zero_bytes_advice

Row = tuple[int, list[str]]

_MOST_LEAD_ROWS = 40
# The samples begin with so many rows of numbers.
_ROWS_OF_A_RUN = 3
_BLANK = re.compile(r'[\s,;|"]*')


def is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled:
        return True
    return (is_number(filled[0]) or is_clock(filled[0])) and 2 * sum(map(is_number, filled)) >= len(filled) - 1 >= 0


def _is_spaced(line: str) -> bool:
    cells = re.split(" +", line.strip())
    return len(cells) > 1 and ", " not in line and all(is_number(cell) or is_missing(cell) for cell in cells[1:])


def split_rows(text: str) -> tuple[Iterator[Row], str]:
    lines = [line for line in text[:200_000].split("\n")[:400] if line.strip()]
    sample = lines[len(lines) // 2 :][:50]
    if 2 * sum(map(_is_spaced, sample)) > len(sample):
        return ((n, line.split()) for n, line in enumerate(text.split("\n"), 1) if line.strip()), " "
    delimiter, text = find_delimiter(text, "\n".join(sample))
    return split_cells(text, delimiter), delimiter


def transposed(head: list[Row]) -> list[Row] | None:
    """Rows of samples, if the file has a row per lead."""
    wide = [(line, cells) for line, cells in head if sum(map(is_number, cells[:200])) > _MOST_LEAD_ROWS]
    if not 0 < len(wide) <= _MOST_LEAD_ROWS:
        return None
    return [(wide[0][0], list(cells)) for cells in zip_longest(*(cells for _, cells in wide), fillvalue="")]


def counts_columns(cells: list[str]) -> bool:
    """Whether the row is 0, 1, 2…, as pandas names columns."""
    filled = cells[1:] if cells[:1] == [""] else cells
    return len(cells) > 2 and filled == [str(number) for number in range(len(filled))]


def _titles_an_ecg(cell: str) -> bool:
    return names_an_ecg(parse_title(cell)[0])


def _under_ecg_title(head: list[Row]) -> int:
    """Where the samples start if their rows begin with text, such as the name of the device."""
    for number, ((_, titles), (_, cells)) in enumerate(pairwise(head), 1):
        if any(_titles_an_ecg(a) and is_number(b) for a, b in zip(titles, cells, strict=False)):
            return number
    raise EcgError("holds no rows of samples" + zero_bytes_advice("".join(cells[0] for _, cells in head)))


def _is_damaged_data(cells: list[str]) -> bool:
    is_word = re.match(r"[#%\s]*[^\W\d]", cells[0]) and not re.fullmatch(r"#[A-Z/0]+[!?]", cells[0])
    return not is_word and 2 * sum(map(is_number, cells)) >= len(cells) and not counts_columns(cells)


def _has_samples_under_titles(above: list[list[str]], width: int) -> bool:
    """Whether the last rows are the titles of an ECG, and then rows of which one has a number or a time."""
    rows = list(takewhile(lambda cells: len(cells) == width, reversed(above[-_ROWS_OF_A_RUN - 1 :])))
    has_samples = [any(is_number(cell) or is_clock(cell) for cell in cells) for cells in rows]
    titles = (n for n, cells in enumerate(rows) if not has_samples[n] and any(map(_titles_an_ecg, cells)))
    return any(has_samples[: next(titles, 0)])


def split_head(head: list[Row]) -> tuple[list[list[str]], list[Row]]:
    """The cells above the samples, and the rows of samples."""
    flags = [is_data(cells) and not counts_columns(cells) and set(cells) != {"-"} for _, cells in head]
    start = next((n for n in range(len(head)) if all(flags[n : n + _ROWS_OF_A_RUN])), None)
    start = _under_ecg_title(head) if start is None else start
    above = [cells for _, cells in head[:start]]
    body = head[start:]
    # A damaged row among the first would otherwise pass for the end of the title rows.
    width = len(body[0][1])
    is_damaged = start > 1 and len(above[-2]) == width > 1 and (flags[start - 2] or _is_damaged_data(above[-1]))
    if is_damaged or _has_samples_under_titles(above, width):
        raise EcgError(f"line {head[start - 1][0]}: a cell is not a number")
    return above, body


def blank_rows(text: str, lines: np.ndarray) -> np.ndarray | None:
    """How many samples were left blank before each of these lines. One or two blank rows are only layout."""
    breaks = np.flatnonzero(np.diff(lines) > 1)
    if len(breaks) == 0:
        return None
    every = text.split("\n")
    blanks = np.zeros(len(lines))
    for row in breaks:
        between = every[lines[row] : lines[row + 1] - 1]
        # In a table of one column, pandas writes NaN as a pair of quotes.
        if all(_BLANK.fullmatch(line) for line in between) and (len(between) > 2 or set(between) == {'""'}):
            blanks[row + 1] = len(between)
    return blanks
