"""What every command needs: its inputs, device, model and outputs, and an account of the records that failed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from ecgtorch.beats.rhythm.findings import finding_notes, findings_in
from ecgtorch.cli.flags import names
from ecgtorch.cli.outputs import Destination
from ecgtorch.console import announce, progress, say
from ecgtorch.devices import Runtime, choose_runtime, own_device
from ecgtorch.english import duration_text
from ecgtorch.errors import EcgError
from ecgtorch.files import claims
from ecgtorch.files.atomic import write_csv
from ecgtorch.inference.loading import Kind, load_as
from ecgtorch.inference.rows import OK
from ecgtorch.inference.wording.batches import describe_doubts
from ecgtorch.io import Record, find_records, read
from ecgtorch.io.long_record import AnyRecord, read_lazily
from ecgtorch.io.pieces import first_piece
from ecgtorch.io.reading import cause_of
from ecgtorch.preprocessing.batching import Outcome
from ecgtorch.processes import claimed_for_all
from ecgtorch.summary import Summary

if TYPE_CHECKING:  # A prediction has no time for matplotlib.
    from ecgtorch.report.page import Page

Result = TypeVar("Result")


class Run:
    """One run of a command, made from its shared flags. What it claims stays claimed until the command ends.

    Attributes:
        reading: The keywords of ``ecgtorch.read``.
        inputs: The paths that no output may replace.
        failures: The cause for each record that has no result. Any makes the exit code 1.
        doubts: The notes on each record that has some.
        rank: This process's number, if several share the work. The first then claims for them all.
    """

    def __init__(
        self, stack: ExitStack, device: str = "cpu", trust_code: bool = False, no_guard: bool = False, **reading: Any
    ) -> None:
        # Arrow, which pandas would keep text in, refuses the name of a file that is not valid UTF-8.
        pd.set_option("mode.string_storage", "python")
        self.device, self.trust_code, self.guard = device, trust_code, not no_guard
        self.reading: dict[str, Any] = reading | {"leads": names(reading.get("leads"))}
        self.inputs: list[str] = []
        self.failures: dict[str, str] = {}
        self.doubts: dict[str, str] = {}
        self.rank: int | None = None
        self._stack = stack
        self._told = Summary()

    @cached_property
    def runtime(self) -> Runtime:
        return choose_runtime(own_device(self.device), "32")

    def load(self, kind: type[Kind], name: str, precision: str = "32") -> Kind:
        guard = None if self.guard else False
        model = load_as(kind, name, self.runtime.device, precision=precision, trust_code=self.trust_code, guard=guard)
        self.runtime = model.runtime
        return model

    def announce(self) -> None:
        announce(self.runtime)

    def find(self, paths: Sequence[str]) -> list[str]:
        records = find_records(paths, self.reading["encoding"])
        self.inputs += [*paths, *records]
        return records

    def open_one(self, path: str) -> AnyRecord:
        """A long file stays on disk."""
        return read_lazily(path, **self.reading)

    def read_one(self, path: str) -> Record:
        """Of a long record, the first piece."""
        return first_piece(self.open_one(path))

    def _hold(self, claim: AbstractContextManager[None]) -> None:
        self._stack.enter_context(claimed_for_all(claim, not self.rank, self.rank is not None))

    def claim(self, folder: Path, files: Sequence[str]) -> None:
        claims.refuse_inputs((folder / file for file in files), self.inputs)
        self._hold(claims.claim(folder, files))

    def claim_file(self, out: Path) -> None:
        self._hold(claims.claim_file(out, self.inputs))

    def claim_results(self, out: Path, table: str, others: Sequence[str] = ()) -> Path:
        """Claim the main ``table`` and the page for :meth:`finish`, and the ``others``. Return their folder."""
        self._results = Destination.of(out, table)
        folder, table, page = self._results
        if table in others:
            raise EcgError(f"{folder / table}: is the name of another of this command's tables; give another --out")
        claims.refuse_inputs([folder / table], self.inputs)
        self._hold(claims.claim(folder, [table, page, *others]))
        return folder

    def read_each(self, paths: Sequence[str], description: str, reader: Callable[..., Any] = read) -> Iterator[Outcome]:
        for path in progress(paths, description):
            try:
                outcome = Outcome(path, reader(path, **self.reading))
            except Exception as error:  # Whatever a file does, the batch goes on.
                outcome = Outcome(path, None, cause_of(error, path))
            yield outcome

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

    def map(self, work: Callable[[Record], Result], paths: Sequence[str], description: str) -> dict[str, Result]:
        """``work`` on each record, one at a time."""
        return self.collect(self.read_each(paths, description), lambda record, _: work(record))

    def study(self, work: Callable[[Record], Result], paths: Sequence[str], description: str) -> dict[str, Result]:
        """:meth:`map` for work that sums up the beats, and so would hide their rhythm and the time without any.

        The first piece of a long record has enough of them.
        """

        def with_findings(record: AnyRecord, _: None) -> Result:
            used = first_piece(record)
            result, notes = work(used), finding_notes(findings_in(used.signal, used.fs))
            if used.duration < record.duration - 1:
                notes.append(f"only the first {duration_text(used.duration)} of this long recording were used")
            if notes:
                self.doubts[record.name] = "; ".join([*notes, *record.notes])
            return result

        return self.collect(self.read_each(paths, description, read_lazily), with_findings)

    def tabulate(self, records: Sequence[str], rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
        """A row for each record, with its status. ``rows`` has the other cells of those that have a result."""
        return pd.DataFrame(
            {"record": path, "status": self.failures.get(path, OK)} | rows.get(path, {}) for path in records
        )

    def account_for(self, table: pd.DataFrame) -> None:
        """Take the failures and the doubts from a table of results."""
        has_result = table["record"].isin(table.loc[table["status"] == OK, "record"])
        self.failures = dict(table.loc[~has_result, ["record", "status"]].to_numpy())
        if "note" in table:
            self.doubts = dict(table.loc[table["note"].notna() & (table["note"] != ""), ["record", "note"]].to_numpy())

    def tell(self, summary: Summary) -> None:
        """Print the summary of all records."""
        summary.show(stderr=True)
        self._told = summary

    def conclude(self, *lines: str) -> None:
        """Print the doubts, and then these last lines."""
        for line in (*describe_doubts(self.doubts, self._told), *lines):
            say(line, stderr=True)

    def finish(self, page: "Page", table: pd.DataFrame) -> None:
        """Write what :meth:`claim_results` has claimed, with the doubts and failures on the page, and conclude."""
        from ecgtorch.report.pages.batch import add_doubts_and_failures

        if not page.opening.notes:
            page.cautions += describe_doubts(self.doubts, page.opening)
        add_doubts_and_failures(page, self.doubts, self.failures)
        folder, table_name, page_name = self._results
        write_csv(folder / table_name, table)
        page.write(folder / page_name)
        failed = [f"Records that failed: {len(self.failures)}"] if self.failures else []
        self.conclude(*failed, f"Table:  {folder / table_name}", f"Report: {folder / page_name}")
