"""A table of a subject's recordings through a day."""

import re
from pathlib import Path

import pandas as pd

from ecgtorch.files.atomic import PathLike
from ecgtorch.io.tables.sheet import Sheet, column_key, read_sheet

_HOURS = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d)?\d?(?=\s*h?$)")
_CLOCK = re.compile(r"(?:(?P<date>\d{4}-\d\d-\d\d)[T ])?(?P<sign>[-+]?)(?P<h>\d+)[:h](?P<m>\d\d)(?::(?P<s>\d\d))?")
_TIME_COLUMNS = ("time", "time (h)", "time_h", "hours", "hour")


def _hours(sheet: Sheet, row: int, cell: str) -> tuple[float, bool]:
    """And whether they count from 1970."""
    text = cell.replace("−", "-").lstrip("'")
    if clock := _CLOCK.fullmatch(text):
        hours = int(clock["h"]) + int(clock["m"]) / 60 + int(clock["s"] or 0) / 3600
        day = pd.to_datetime(clock["date"] or "1970-01-01", errors="coerce")
        if not pd.isna(day):
            return day.timestamp() / 3600 + (-hours if clock["sign"] == "-" else hours), bool(clock["date"])
    elif number := _HOURS.match(text):
        return float(number[0].replace(",", ".")), False
    raise sheet.error(row, f"time is {cell!r}; expected hours such as 1.5 or 1:30, or a time such as 2024-01-31 08:00")


def read_visits(path: PathLike, encoding: str | None = None) -> pd.DataFrame:
    """The columns ``record`` (or ``file``), ``time`` and at will ``arm``, in hours and in order within each arm."""
    sheet = read_sheet(path, encoding)
    times, are_dated = zip(*(_hours(sheet, *cell) for cell in enumerate(sheet.column(*_TIME_COLUMNS))), strict=True)
    arms = sheet.column("arm") if sheet.find("arm") else ["all"] * len(times)
    if "" in arms:
        raise sheet.error(arms.index(""), "names no arm")
    if len(set(are_dated)) > 1:
        raise sheet.error(are_dated.index(not are_dated[0]), "some times have a date and some have none")
    spellings = {column_key(arm): arm for arm in reversed(arms)}
    records = [str(record) for record in sheet.records(Path(path).parent)]
    table = pd.DataFrame({"record": records, "arm": [spellings[column_key(arm)] for arm in arms], "time": times})
    if are_dated[0]:
        table["time"] -= table.groupby("arm")["time"].transform("min")
    order = table.assign(arm=pd.factorize(table["arm"])[0]).sort_values(["arm", "time"]).index
    return table.loc[order].reset_index(drop=True)
