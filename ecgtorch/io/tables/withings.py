"""The ``signal.csv`` of a Withings export, which has a row for each recording, and all its samples in one cell."""

import re

import numpy as np

from ecgtorch.errors import EcgError
from ecgtorch.io.channels.description import Channel, Hints, Recording, loader
from ecgtorch.io.channels.metadata import as_number
from ecgtorch.io.tables.numbers import numbers
from ecgtorch.io.text import find_delimiter, split_cells

_TITLES = re.compile(r"(sep=.\n)?(?=.*frequency)(?=.*wearposition)(?=.*signal)", re.IGNORECASE)


def is_withings_export(text: str) -> bool:
    return bool(_TITLES.match(text[:1000]))


def _recording(line: int, row: dict[str, str]) -> tuple[Channel, np.ndarray]:
    cells = re.split(r"\s*[,;]\s*", row.get("signal", "").strip("[] "))
    # Its devices record between the two hands. The other cells are left alone, since they name people.
    return Channel("I", "uV", as_number(row.get("frequency"))), numbers(cells, [line] * len(cells), ".")


def read_withings_export(text: str, hints: Hints, stored: int) -> Recording:
    """Each recording is a channel, so that ``columns`` picks one by its number."""
    delimiter, text = find_delimiter(text)
    (_, titles), *rows = split_cells(text, delimiter)
    if not rows:
        raise EcgError("holds no recording")
    if len(rows) > 1 and len(hints.columns) != 1:
        raise EcgError(
            f"holds {len(rows)} recordings; pick one by its number from 1 with columns= (--columns on the command line)"
        )
    keys = [title.casefold() for title in titles]
    channels, samples = zip(*(_recording(n, dict(zip(keys, x, strict=False))) for n, x in rows), strict=True)
    return Recording(channels, loader(samples), stored)
