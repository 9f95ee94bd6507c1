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

from ecgtorch.errors import EcgError
from ecgtorch.io.reading import locate


def _stamp(record: str) -> list[int]:
    path = locate(record)
    stats = [file.stat() for file in {path, path.with_suffix(".dat")} if file.is_file()] if path.name else []
    return [sum(stat.st_size for stat in stats), max((stat.st_mtime_ns for stat in stats), default=0)]


class Journal:
    """A hidden folder beside the output, named for the job. Each process appends to a file of its own.

    A line holds all rows of one record, so a kill can only tear the last line, which is then ignored.
    """

    def __init__(self, out: Path, job: Any) -> None:
        key = hashlib.sha256(json.dumps(job, sort_keys=True, default=str).encode()).hexdigest()[:12]
        self.folder = out.with_name(f".{out.name}.{key}.resume")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise EcgError(f"{out.parent}: cannot write here ({error.strerror})") from error
        self._own = self.folder / f"{secrets.token_hex(6)}.jsonl"

    def add(self, table: pd.DataFrame) -> None:
        rows: dict[str, list[list[Any]]] = {}
        for row in table.to_numpy(object).tolist():
            rows.setdefault(row[0], []).append(row)
        with self._own.open("a", encoding="ascii") as file:
            file.writelines(json.dumps([_stamp(record), own]) + "\n" for record, own in rows.items())
            file.flush()
            os.fsync(file.fileno())

    def _entries(self) -> Iterator[tuple[list[int], list[list[Any]]]]:
        for path in sorted(self.folder.glob("*.jsonl"), key=lambda path: path.stat().st_mtime_ns):
            with path.open("rb") as file:
                for line in file:
                    try:
                        yield json.loads(line)
                    except ValueError:
                        continue

    def finished(self) -> set[str]:
        """The records that are done, and whose files have not changed since."""
        return {rows[0][0] for stamp, rows in self._entries() if stamp == _stamp(rows[0][0])}

    def rows(self, records: list[str]) -> list[list[Any]]:
        latest = {rows[0][0]: rows for _, rows in self._entries()}
        return [row for record in records for row in latest[record]]

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
