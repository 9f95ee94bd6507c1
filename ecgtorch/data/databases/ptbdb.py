"""The PTB Diagnostic database."""

import re
from pathlib import Path
from typing import Any

from ecgtorch.data.databases.files import FileEntries, reading_database
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike

_REASON = re.compile(r"reason for admission:[ \t]*(.*)", re.IGNORECASE)
_MEANINGS = {
    "abnormal": lambda reason: reason != "healthy control",
    "NORM": lambda reason: reason == "healthy control",
    "MI": lambda reason: reason == "myocardial infarction",
}


class PtbDiagnosticData(EcgData):
    """A DataModule over PTB Diagnostic, labelled by the reason for admission. Records that give none are left out.

    Args:
        root: The folder of ``patientNNN`` folders; by default ``ptbdb`` under ``ECGTORCH_DATA``.
        **options: The keywords of :class:`EcgData`. ``labels`` are any of ``abnormal``, ``NORM`` and ``MI``.
    """

    description = "PTB Diagnostic"
    cohort = "all records with a reason for admission"
    offers = ("labels", "subjects")

    def __init__(self, root: PathLike | None = None, **options: Any) -> None:
        super().__init__(**options)
        if self._stated_labels and not self.target_kind.has_classes:
            raise EcgError("the labels of PTB Diagnostic are classes, so the target cannot be regression")
        if unknown := [label for label in self._stated_labels if label not in _MEANINGS]:
            raise EcgError(f"PTB Diagnostic has no label {unknown[0]!r}; it has {', '.join(_MEANINGS)}")
        self.root = root

    def list_labels(self) -> list[str]:
        return ["NORM", "abnormal"] if self.target_kind.is_exclusive else list(_MEANINGS)

    def _entry(self, header: Path) -> Entry | None:
        match = _REASON.search(header.read_text("latin-1"))
        reason = match[1].strip().lower() if match else ""
        if reason in ("", "n/a"):
            return None
        return FileEntries()(header, header.parent.name, [_MEANINGS[label](reason) for label in self._stated_labels])

    def list_entries(self) -> list[Entry]:
        with reading_database(self.root, "ptbdb") as folder:
            headers = sorted(folder.glob("patient*/*.hea"))
            entries = [entry for entry in map(self._entry, headers) if entry]
            if not entries:
                raise EcgError(f"{folder}: is not PTB Diagnostic: it has no patient*/*.hea with a reason for admission")
        return entries
