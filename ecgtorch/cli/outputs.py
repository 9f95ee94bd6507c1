"""The names and formats of the commands' outputs."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import atomic_file, atomic_folder, valid_text, write_csv
from ecgtorch.files.ledger import LEDGER, other_writer
from ecgtorch.inference import Model
from ecgtorch.inference.rows import OK
from ecgtorch.inference.wording.summaries import RATE


class Destination(NamedTuple):
    """A ``folder``, and the names in it of the main ``table`` and the ``page``."""

    folder: Path
    table: str
    page: str

    @classmethod
    def of(cls, out: Path, table: str) -> Self:
        """``--out`` is a folder for ``report.html`` and the tables, or the main table, with the rest beside it."""
        if out.suffix.lower() == ".csv":
            return cls(out.parent, out.name, f"{out.stem}.html")
        # Several commands may be given one folder, where the first keeps the usual name for its page.
        return cls(out, table, f"{Path(table).stem}.html" if other_writer(out / "report.html") else "report.html")


def check_table_name(out: Path) -> None:
    if out.suffix.lower() not in (".csv", ".parquet") or out.is_dir():
        raise EcgError(f"{out}: give a file name that ends in .csv or .parquet")


def write_table(out: Path, table: pd.DataFrame) -> None:
    if out.suffix.lower() != ".parquet":
        write_csv(out, table)
        return
    named = {column: table[column].map(valid_text) for column in ("record", "status", "note") if column in table}
    with atomic_file(out) as scratch:
        # Arrow cannot open a path that is not UTF-8.
        scratch.write_bytes(table.assign(**named).to_parquet(index=False))


def distinct_stems(paths: Iterable[str]) -> dict[str, str]:
    """A file name for each record's own outputs. Records of one name in different folders are numbered."""
    stems: dict[str, str] = {}
    taken = set()
    for path in paths:
        stem, number = Path(path).stem, 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{Path(path).stem}-{number}"
        taken.add(stem.casefold())
        stems[path] = stem
    return stems


def write_annotations(folder: Path, model: Model, table: pd.DataFrame) -> None:
    """A file for each record that has a result, from a table of ``stream_with_leads``."""
    assert model._annotate is not None
    scored = table[table["status"] == OK]
    stems = distinct_stems(scored["record"].unique())
    with atomic_folder(folder) as scratch:
        for record, rows in scored.groupby("record", sort=False):
            type(model)._annotate(rows, rows[RATE].iloc[0], scratch / f"{stems[str(record)]}.pred")  # type: ignore[misc]
        # The folder is one result, which the ledger beside it lists.
        shutil.rmtree(scratch / LEDGER, ignore_errors=True)
