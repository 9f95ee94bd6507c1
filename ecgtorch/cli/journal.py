"""Results on disk as they come, so that a killed prediction can resume."""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch.files.atomic import named_in_errors
from ecgtorch.io.reading import stamp_of
from ecgtorch.version import __version__

Stamp = list[Any]
Rows = list[list[Any]]


class Journal:
    """A hidden folder beside the output, named for the job. Each process appends to a file of its own.

    A line holds all rows of one record, so a kill can only tear the last line, which is then ignored. It also holds
    a stamp of what the rows came from: the record's files, those of the ``reference``, and the release.
    """

    def __init__(self, out: Path, job: Any, reference: str | None = None) -> None:
        key = hashlib.sha256(json.dumps(job, sort_keys=True, default=str).encode()).hexdigest()[:12]
        self.folder = out.with_name(f".{out.name}.{key}.resume")
        # Named so as to sort after the files of every earlier run, whatever the clocks say.
        self._own = self.folder / f"part-{len(self._files()):06d}-{secrets.token_hex(6)}.jsonl"
        self._shared_stamp = [__version__, stamp_of(reference) if reference else None]
        #: Whoever reads a record puts its ``stamp_of`` here first, so that a change from then on counts as one.
        self.stamps: dict[str, Stamp] = {}

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*.jsonl"))

    def _stamp_now(self, record: str) -> Stamp:
        return [*self._shared_stamp, stamp_of(record)]

    def add(self, table: pd.DataFrame) -> None:
        rows: dict[str, Rows] = {}
        for row in table.to_numpy(object).tolist():
            rows.setdefault(row[0], []).append(row)
        self.folder.mkdir(parents=True, exist_ok=True)
        with named_in_errors(self._own), self._own.open("a", encoding="ascii") as file:
            for record, own in rows.items():
                file.write(json.dumps([[*self._shared_stamp, self.stamps.pop(record, None)], own]) + "\n")
            file.flush()
            os.fsync(file.fileno())

    def _entries(self) -> Iterator[tuple[str, Stamp, Rows]]:
        """The oldest first."""
        for path in self._files():
            with path.open("rb") as file:
                for line in file:
                    try:
                        stamp, rows = json.loads(line)
                    except ValueError:
                        continue
                    yield rows[0][0], stamp, rows

    def finished(self, records: list[str]) -> set[str]:
        """Those of the records that are done, and whose files have not changed since."""
        latest = {record: stamp for record, stamp, _ in self._entries()}
        return {record for record in records if record in latest and latest[record] == self._stamp_now(record)}

    def rows(self, records: list[str]) -> Rows:
        latest = {record: rows for record, _, rows in self._entries()}
        return [row for record in records for row in latest[record]]

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
