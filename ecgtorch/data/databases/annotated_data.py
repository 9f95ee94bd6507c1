"""The MIT-BIH Arrhythmia Database and LUDB, for any network that labels beats or intervals."""

from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ecgtorch.data.databases.annotated import read_ludb
from ecgtorch.data.databases.files import data_folder, reading_database
from ecgtorch.data.databases.folder import FolderData
from ecgtorch.data.databases.labelled_spans import as_spans, check_found
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import STANDARD_LEADS, Record, find_records, read_intervals
from ecgtorch.io.reading import stamp_of
from ecgtorch.io.tables.sheet import Sheet

# The two sets of de Chazal et al. (2004), which leave out the four paced records.
_DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230".split()  # noqa: SIM905
_DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234".split()  # noqa: SIM905
_SAME_MAN = {"202": "201"}


class MitBihData(FolderData):
    """A DataModule over the MIT-BIH Arrhythmia Database, for a target of ``beats`` or of ``intervals`` of rhythm.

    Beats are split as usual: DS1 gives the training and the validation set, and DS2 is the test set. Record 201 is left
    out beside record 202, which is of the same man. Rhythms are split by subject, over all records.

    Args:
        root: Its folder; by default ``mitdb`` under ``ECGTORCH_DATA``.
        **options: The keywords of :class:`FolderData`.
    """

    def __init__(self, root: PathLike | None = None, **options: Any) -> None:
        super().__init__(data_folder(root, "mitdb"), annotations="atr", **options)
        self.description = "MIT-BIH Arrhythmia"

    @cached_property
    def _names(self) -> list[str]:
        with reading_database(self.root, "mitdb") as folder:
            names = sorted(path.stem for path in folder.glob("[0-9][0-9][0-9].hea"))
            if not names:
                raise EcgError(f"{folder}: holds no WFDB records")
        if self.target_kind.reads != "beats":
            return names
        if not set(names) & set(_DS2):
            self._note("No record of DS2 is there, so the subjects of DS1 are split among themselves.")
        if seen := [first for second, first in _SAME_MAN.items() if {first, second} <= set(names)]:
            self._note(f"Record {seen[0]} is left out of DS1, since DS2 has a record of the same man.")
        return [name for name in names if name in _DS1 + _DS2 and name not in seen]

    @cached_property
    def _sheet(self) -> Sheet:
        rows = [[f"{name}.hea", f"mitdb {_SAME_MAN.get(name, name)}"] for name in self._names]
        return Sheet(self.root, ["record", "subject"], rows, [0] * len(rows))

    def _splits_of(self, sheet: Sheet, subjects: list[str]) -> list[str | None]:
        return ["test" if self.target_kind.reads == "beats" and name in _DS2 else None for name in self._names]


def _ludb_record(header: Path, lead: str | None, name: str) -> Record:
    record = read_ludb(header).record
    return record if lead is None else Record(record.select(lead).signal, record.fs, [name], record.name)


class LudbData(EcgData):
    """A DataModule over LUDB in true mV, for a target of ``intervals`` with the labels ``P``, ``QRS`` and ``T``.

    The bounds are those that the cardiologists set in lead II or, for a model without it, in the model's first lead.

    Args:
        root: Its folder; by default ``ludb`` under ``ECGTORCH_DATA``.
        each_lead: For a model of one lead: take each of the twelve as a record of that lead, with its own bounds.
        **options: The keywords of :class:`EcgData`.
    """

    description = "LUDB"
    offers = ("intervals",)

    def __init__(self, root: PathLike | None = None, each_lead: bool = False, **options: Any) -> None:
        super().__init__(**options)
        if each_lead and len(self.preprocessing.leads) > 1:
            raise EcgError("each_lead is for a model of one lead; set 'model.preprocessing.leads=[II]'")
        self.root, self.each_lead = root, each_lead

    def list_labels(self) -> list[str]:
        return ["P", "QRS", "T"]

    def list_entries(self) -> list[Entry]:
        leads = self.preprocessing.leads
        marked = STANDARD_LEADS if self.each_lead else ["II" if "II" in leads else leads[0]]
        with reading_database(self.root, "ludb") as folder:
            files = [(Path(header), lead) for header in find_records(folder) for lead in marked]
            tables = [read_intervals(header.with_suffix(f".{lead.lower()}")) for header, lead in files]
        found = [list(table.itertuples(index=False)) for table in tables]
        check_found(self.labels, found, self.description)
        return [
            Entry(
                f"{header}, lead {lead}" if self.each_lead else str(header),
                f"ludb {header.stem}",
                (),
                partial(_ludb_record, header, lead if self.each_lead else None, leads[0]),
                repr(stamp_of(header)),
                spans=as_spans(own, self.labels, "intervals"),
            )
            for (header, lead), own in zip(files, found, strict=True)
            if own
        ]
