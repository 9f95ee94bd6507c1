"""The human recordings of all public databases that the project uses, without any of their labels."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from ecgtorch.data import EcgData
from ecgtorch.data.databases.files import FileEntries, data_folder
from ecgtorch.data.databases.physionet import default_root
from ecgtorch.data.entry import Entry
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import STANDARD_LEADS, Record, find_records
from ecgtorch.io.long_record import read_lazily
from ecgtorch.recipes.ptbxl_records import training_table

# Each folder, and the standard lead for which a recording's first one stands if none has a standard name.
_DATABASES = {
    **dict.fromkeys(("cinc2021", "ptbdb", "ludb", "ecgrdvq", "mitdb", "svdb", "vfdb", "qtdb", "edb", "ltstdb"), "II"),
    "cinc2017": "I",
}
# A long recording gives a strip for each stretch of this many seconds, but only so many, or a few hearts would rule.
_STRETCH, _MOST_STRIPS = 180.0, 10


def _strip(path: str, start: float, seconds: float, stand_in: str) -> Record:
    record = read_lazily(path).crop(start, start + seconds)
    if any(lead in STANDARD_LEADS for lead in record.leads):
        return record
    return Record(record.signal[:1], record.fs, [stand_in], record.name)


class PublicRecordings(EcgData):
    """PTB-XL's folds 1 to 8, and strips of every recording in the other databases under ``root``."""

    description = "public databases"
    offers = ("subjects",)

    def __init__(self, root: PathLike | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.root = data_folder(root or default_root())

    def _strips_of(self, database: str) -> Iterator[Entry]:
        window = self.preprocessing.window
        for path in find_records(self.root / database):
            try:
                duration = read_lazily(path).duration
            except EcgError:  # The folders also hold tables and arrays that are no recordings.
                continue
            count = min(max(int(duration / _STRETCH), 1), _MOST_STRIPS)
            for number in range(count):
                start = max(duration - window, 0) * (number + 0.5) / count
                load = partial(_strip, path, start, min(window, duration), _DATABASES[database])
                subject = f"{database}/{Path(path).stem}"
                yield Entry(f"{path} from {start:.0f} s", subject, (), load, str(Path(path).stat().st_mtime_ns))

    def list_entries(self) -> list[Entry]:
        table, listed = training_table(self.root / "ptb-xl"), FileEntries()
        entries = [listed(path, subject, ()) for path, subject in zip(table["record"], table["subject"], strict=True)]
        if absent := [name for name in _DATABASES if not (self.root / name).is_dir()]:
            self._note(f"These databases are not in {self.root}, and are left out: {', '.join(absent)}.")
        return entries + [entry for name in _DATABASES if name not in absent for entry in self._strips_of(name)]
