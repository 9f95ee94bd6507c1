"""The folders of the PhysioNet Challenges of 2020 and 2021."""

import math
import re
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch.data import snomed
from ecgtorch.data.databases.files import FileEntries, data_folder
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike
from ecgtorch.io import find_records

_COMMENT = re.compile(r"^[ \t]*#[ \t]*(\w+)[ \t]*:(.*)$", re.MULTILINE)
# A higher age stands for one that is unknown or withheld.
_OLDEST = 120


def _comments(header: Path) -> dict[str, str]:
    try:
        return {key.lower(): value.strip() for key, value in _COMMENT.findall(header.read_text("latin-1"))}
    except OSError:
        return {}  # Reading it as a record will report the cause.


def _diagnoses(comments: dict[str, str]) -> set[str]:
    return {code for code in re.split(r"[,;\s]+", comments.get("dx", "")) if code.isdecimal()}


def _age(comments: dict[str, str]) -> float:
    """Some sources write 0, −1 or 300 for an age that is unknown or withheld."""
    text = comments.get("age", "")
    return float(text) if re.fullmatch(r"\d+(\.\d*)?", text) and 0 < float(text) <= _OLDEST else math.nan


class ChallengeData(EcgData):
    """A DataModule over records in the format of the PhysioNet Challenges of 2020 and 2021.

    These are WFDB records, at any depth of a folder, whose headers list SNOMED CT codes in a line such as
    ``# Dx: 164889003,59118001``.

    A label is a code, or the Challenge's abbreviation of a scored one, such as ``AF``. An abbreviation also covers the
    code that the Challenge scored as the same diagnosis. So is a statement or a class of PTB-XL that has an equivalent,
    such as ``AFIB`` or ``MI``. ``"all"`` gives the codes that at least three records have.
    A regression has the label ``age``, and the covariates are ``age`` and ``sex``, where 1 is female.

    Args:
        root: The folder; by default ``cinc2021`` under ``ECGTORCH_DATA``.
        **options: The keywords of :class:`EcgData`.
    """

    names_subjects = False
    offers = ("labels", "columns", "subjects")

    def __init__(self, root: PathLike | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.root = data_folder(root, "cinc2021")
        self.description = f"PhysioNet Challenge records in {self.root.resolve().name}"
        self.notes.append("The Challenge names no subjects, so each record counts as a subject of its own.")

    @cached_property
    def _headers(self) -> dict[Path, dict[str, str]]:
        paths = (Path(path) for path in find_records(self.root))
        headers = {path: _comments(path) for path in paths if path.suffix == ".hea"}
        if not any(map(_diagnoses, headers.values())):
            raise EcgError(f"{self.root}: no header has SNOMED CT codes in a '# Dx:' line; for a table use data=folder")
        return headers

    def list_labels(self) -> list[str]:
        if not self.target_kind.has_classes:
            return ["age"]
        counts = Counter(code for comments in self._headers.values() for code in _diagnoses(comments))
        return self._common_labels({code: counts[code] for code in sorted(counts, key=int)})

    def column_names(self) -> list[str]:
        return ["age", "sex", *snomed.CHALLENGE]

    def column(self, name: str) -> np.ndarray:
        headers = self._headers.values()
        if name == "age":
            return np.array(list(map(_age, headers)))
        if name == "sex":
            return np.array([{"m": 0.0, "f": 1.0}.get(x.get("sex", "")[:1].lower(), math.nan) for x in headers])
        if name not in snomed.NAMES and not snomed.codes_of(name):
            raise EcgError(
                f"the Challenge has no label {name!r}; give a SNOMED CT code, or one of {', '.join(snomed.NAMES)}"
            )
        return np.array([snomed.has_label(name, found) if found else math.nan for found in map(_diagnoses, headers)])

    def known_labels(self) -> list[str]:
        return list(snomed.NAMES)

    def list_entries(self) -> list[Entry]:
        labels, listed = self._stated_labels, FileEntries()
        if labels and self.target_kind.has_classes == (labels == ["age"]):
            raise EcgError("the Challenge's one label for model.target=regression is age, and its others are classes")
        rows = np.reshape(list(map(self.column, labels)), (len(labels), len(self._headers))).T
        entries = [listed(path, str(path), row.tolist()) for path, row in zip(self._headers, rows, strict=True)]
        is_stated = (
            np.isfinite(rows[:, 0]) if labels == ["age"] else list(map(bool, map(_diagnoses, self._headers.values())))
        )
        if labels and not all(is_stated):
            self._note(f"{len(rows) - sum(is_stated)} headers do not give the label, and count as unlabelled.")
        if any(label not in snomed.CHALLENGE and label in snomed.NAMES for label in labels):
            self._note(
                "PTB-XL's labels are read from the SNOMED CT codes. Records whose codes leave one open do not count."
            )
        return entries
