"""Giving each record its covariates from the user's table."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import Record
from ecgtorch.io.long_record import AnyRecord, with_notes
from ecgtorch.io.reading import locate
from ecgtorch.io.tables.sheet import RECORD_COLUMNS, Sheet, read_sheet
from ecgtorch.models.covariates import Covariate
from ecgtorch.preprocessing.batching import Unread

#: A table's file, or the table itself, or the values that hold for every record.
Covariates: TypeAlias = PathLike | pd.DataFrame | Mapping[str, Any] | None
_HOW = "give a table with the columns record and {names}, as --covariates FILE.csv (covariates= in Python)"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class DescribedRecord(Record):
    """A record with the ``numbers`` of its covariates."""

    numbers: tuple[float, ...]

    def __init__(self, *values: Any, numbers: Sequence[float], **keywords: Any) -> None:
        super().__init__(*values, **keywords)
        vars(self).update(numbers=tuple(numbers))


def _as_sheet(source: Covariates, encoding: str | None) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return read_sheet(source, encoding)
    try:
        is_one = isinstance(source, Mapping) and all(map(pd.api.types.is_scalar, source.values()))
        table = pd.DataFrame([source] if is_one else source)
    except (ValueError, TypeError) as error:
        raise EcgError(f"covariates must be a file, a DataFrame or a dictionary: {error}") from error
    rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in table.itertuples(index=False)]
    return Sheet(Path("covariates"), list(map(str, table.columns)), rows, list(range(len(rows))))


def _place(path: PathLike) -> str:
    try:
        return os.path.realpath(locate(path))
    except (OSError, ValueError):  # A record in memory may have any name.
        return str(path)


class GivenCovariates:
    """The ``wanted`` covariates in a table.

    A row names its record by a path from the table's folder or the working one, or by the file's name alone. Without
    the column ``record``, the rows are in the order of the records, or one row holds for them all.
    """

    def __init__(self, wanted: Sequence[Covariate], source: Covariates, encoding: str | None = None) -> None:
        names = ", ".join(covariate.name for covariate in wanted)
        if source is None:
            raise EcgError(f"this model needs covariates: {_HOW.format(names=names)}")
        self.wanted, self.sheet = wanted, _as_sheet(source, encoding)
        self.cells = list(zip(*(self.sheet.column(covariate.name) for covariate in wanted), strict=True))
        self.is_named = self.sheet.find(*RECORD_COLUMNS) is not None
        self._by_place: dict[str, list[int]] = {}
        self._by_name: dict[str, list[int]] = {}
        if self.is_named:
            folders = (self.sheet.path.parent, Path())
            for row, (beside, plain) in enumerate(zip(*map(self.sheet.paths, folders), strict=True)):
                place = _place(beside)
                self._by_place.setdefault(place if Path(place).exists() else _place(plain), []).append(row)
                self._by_name.setdefault(plain, []).append(row)
        self._named: dict[str, str] = {}

    def _rows_of(self, name: str, number: int) -> list[int]:
        if not self.is_named:
            return [0] if len(self.cells) == 1 else [number] * (number < len(self.cells))
        if rows := self._by_place.get(_place(name)) or self._by_name.get(name):
            return rows
        for short in (Path(name).name, Path(name).stem):
            if short in self._by_name and self._named.setdefault(short, name) != name:
                raise EcgError(f"the row {short} of {self.sheet.path.name} may mean {self._named[short]}; write paths")
            if short in self._by_name:
                return self._by_name[short]
        return []

    def describe(self, record: AnyRecord, number: int = 0) -> Any:
        """The record that comes as this ``number``, or an :class:`EcgError` that says what it lacks."""
        rows = {self.cells[row] for row in self._rows_of(record.name, number)}
        if len(rows) != 1:
            raise EcgError(f"has {'rows that disagree' if rows else 'no row'} in {self.sheet.path.name}")
        numbers = [covariate.number(cell) for covariate, cell in zip(self.wanted, rows.pop(), strict=True)]
        missing = [covariate for covariate, value in zip(self.wanted, numbers, strict=True) if math.isnan(value)]
        if needed := [covariate.name for covariate in missing if not covariate.may_be_missing]:
            raise EcgError(f"has no {needed[0]}, which every record had in training")
        notes = [*record.notes, *(f"has no {x.name}, for which the training set's mean stands in" for x in missing)]
        if not isinstance(record, Record):
            described = with_notes(record, notes)
            vars(described)["numbers"] = tuple(numbers)
            return described
        return DescribedRecord(record.signal, record.fs, record.leads, record.name, notes, numbers=numbers)

    def describe_all(self, items: Iterable[AnyRecord | Unread]) -> Iterator[AnyRecord | Unread]:
        for number, item in enumerate(items):
            try:
                yield item if isinstance(item, Unread) else self.describe(item, number)
            except EcgError as error:
                yield Unread(item.name, str(error))
