"""What the commands over many records share: going on after a failure, and where results go."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from ecgtorch.beats.detection.one_record import pauses_of
from ecgtorch.beats.detection.pauses import NO_BEAT_OR_SIGNAL, finding_notes, paused_records
from ecgtorch.console import progress, say
from ecgtorch.english import counted
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import atomic_file, valid_text, write_csv
from ecgtorch.files.claims import claim, refuse_inputs
from ecgtorch.files.ledger import other_writer
from ecgtorch.io import Record, read
from ecgtorch.io.reading import cause_of
from ecgtorch.preprocessing.batching import Outcome

if TYPE_CHECKING:  # A prediction needs this module, but no time for matplotlib.
    from ecgtorch.report.page import Page

Result = TypeVar("Result")

#: How many records a page draws.
MOST_PLOTS = 12


class BatchRun:
    """One command's pass over many records. It keeps why some of them failed and which raised doubts."""

    def __init__(self, reading: dict[str, Any], reader: Callable[..., Any] = read) -> None:
        self.reading, self.reader = reading, reader
        self.failures: dict[str, str] = {}
        self.doubts: dict[str, str] = {}

    def _read(self, path: str) -> Outcome:
        try:
            return Outcome(path, self.reader(path, **self.reading))
        except Exception as error:  # Whatever a file does, the batch goes on.
            return Outcome(path, None, cause_of(error, path))

    def read(self, paths: Sequence[str], description: str) -> Iterator[Outcome]:
        return map(self._read, progress(paths, description))

    def map(self, work: Callable[[Record], Result], paths: Sequence[str], description: str) -> dict[str, Result]:
        """``work`` on each record, one at a time."""
        return self.collect(self.read(paths, description), lambda record, _: work(record))

    def study(self, work: Callable[[Record], Result], paths: Sequence[str], description: str) -> dict[str, Result]:
        """:meth:`map` for work that sums up the beats, and so would hide the time without any."""

        def with_pauses(record: Record) -> Result:
            result = work(record)
            if pauses := pauses_of(record.signal, record.fs):
                self.doubts[record.name] = "; ".join([*finding_notes(pauses), *record.notes])
            return result

        return self.map(with_pauses, paths, description)

    def collect(self, outcomes: Iterable[Outcome], finish: Callable[[Record, Any], Result]) -> dict[str, Result]:
        """``finish`` of each record that has a result, and that result."""
        results = {}
        for path, record, cause, result in outcomes:
            try:
                if record is None or cause:
                    raise EcgError(cause)
                results[path] = finish(record, result)
            except Exception as error:  # Whatever a record does, the batch goes on.
                self.failures[path] = cause_of(error, path)
                say(f"{path}: {self.failures[path]}", stderr=True)
                continue
            if record.notes:
                self.doubts.setdefault(path, "; ".join(record.notes))
        return results

    def notes(self) -> list[str]:
        return describe_doubts(self.doubts)


def doubts_in(table: pd.DataFrame) -> dict[str, str]:
    """The notes of a table of predictions, by record."""
    return dict(table.loc[table["note"] != "", ["record", "note"]].to_numpy()) if "note" in table else {}


def _first_of(lines: list[str], count: str) -> list[str]:
    return [f"{count} The first, {lines[0]}"] if len(lines) > 1 else lines


def describe_doubts(doubts: dict[str, str]) -> list[str]:
    """A line for the records that have time without beats, so that no lesser doubt hides it, and one for the rest."""
    paused = [f"{name}: {doubt}" for name, doubt in doubts.items() if NO_BEAT_OR_SIGNAL in doubt]
    others = [f"{name}: {doubt}" for name, doubt in doubts.items() if NO_BEAT_OR_SIGNAL not in doubt]
    return [
        *_first_of(paused, "".join(paused_records(len(paused)))),
        *_first_of(others, f"{len(others)} records raise doubts."),
    ]


class Destination:
    """``--out``: a folder for ``report.html`` and the tables, or the name of the main table, the rest beside it."""

    def __init__(self, out: Path, table: str, inputs: Iterable[str] = ()) -> None:
        names_table = out.suffix.lower() == ".csv"
        self.folder = out.parent if names_table else out
        self.table = out if names_table else out / table
        self.page = out.with_suffix(".html") if names_table else out / "report.html"
        refuse_inputs([self.table], inputs)

    def claim(self, others: Sequence[str] = ()) -> AbstractContextManager:
        """Claim the main table, the page, and the ``others`` by their names."""
        if self.table.name in others:
            raise EcgError(f"{self.table}: is the name of another of this command's tables; give another --out")
        # Several commands may be given one folder, where the first keeps the usual name for its page.
        if other_writer(self.page):
            self.page = self.table.with_suffix(".html")
        return claim(self.folder, [self.table.name, self.page.name, *others])

    def finish(self, page: "Page", table: pd.DataFrame, batch: BatchRun, are_doubts_shown: bool = False) -> int:
        """Write the main table and the page, and return how many records failed."""
        if not are_doubts_shown:
            page.cautions += batch.notes()
        if len(batch.doubts) > 1 and "note" not in table:
            page.heading(f"Notes: {len(batch.doubts)}")
            page.table(pd.DataFrame(list(batch.doubts.items()), columns=["Record", "Note"]), sortable=True)
        if batch.failures:
            page.cautions.append(f"The end of this page lists {counted(len(batch.failures), 'record')} with no result.")
            page.heading(f"Left out: {len(batch.failures)}")
            page.table(pd.DataFrame(list(batch.failures.items()), columns=["Record", "Reason"]), sortable=True)
        write_csv(self.table, table)
        page.write(self.page)
        failed = [f"Records that failed: {len(batch.failures)}"] if batch.failures else []
        say("\n".join([*batch.notes(), *failed, f"Table:  {self.table}", f"Report: {self.page}"]), stderr=True)
        return len(batch.failures)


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
