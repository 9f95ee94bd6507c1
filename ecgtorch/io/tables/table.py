"""A table of any format, once its cells are numbers."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ecgtorch.io.channels.description import Channel


class Table(NamedTuple):
    """Columns and their values.

    Attributes:
        columns: What each is.
        values: A row of float64 for each.
        where: Names one of the table's rows in an error.
        texts: For a column of text, by its place, the texts that its values number.
        blanks: How many samples were left blank before each row, if any were.
    """

    columns: Sequence[Channel]
    values: Sequence[np.ndarray]
    where: Callable[[int], str]
    texts: Mapping[int, Sequence[str]] = MappingProxyType({})
    blanks: np.ndarray | None = None

    def only(self, is_kept: np.ndarray) -> "Table":
        rows = np.flatnonzero(is_kept)
        return Table(self.columns, [x[rows] if len(x) else x for x in self.values], lambda row: self.where(rows[row]))
