"""PTB-XL in its official layout."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch._files import PathLike
from ecgtorch.data.cache import Entry
from ecgtorch.data.files import data_folder, file_entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError

log = logging.getLogger(__name__)

SUPERCLASSES = ("NORM", "MI", "STTC", "CD", "HYP")
_ISCHEMIC_SUBCLASSES = ("ISC_", "ISCA", "ISCI")
# The commoner form and rhythm statements, which with the subclasses are the auxiliary labels.
_FORM_AND_RHYTHM = (
    *("NDT", "DIG", "ABQRS", "PVC", "STD_", "VCLVH", "QWAVE", "LOWT", "NT_", "PAC", "LPR", "INVT", "LVOLT", "HVOLT"),
    *("SR", "AFIB", "STACH", "SARRH", "SBRAD", "PACE", "SVARR", "AFLT"),
)
_FILE_COLUMNS = {100: "filename_lr", 500: "filename_hr"}


def _read_table(path: Path, columns: list[str]) -> pd.DataFrame:
    if not path.is_file():
        raise EcgError(f"{path.parent}: is not PTB-XL: it has no {path.name}")
    try:
        table = pd.read_csv(path, index_col=0, encoding="utf-8-sig")
    except ValueError as error:
        raise EcgError(f"{path}: is not the official table ({str(error).strip()})") from error
    if missing := [column for column in columns if column not in table]:
        raise EcgError(f"{path}: is not the official table: it has no column {missing[0]}")
    return table


def ptbxl_table(root: PathLike | None = None, rate: int = 100) -> pd.DataFrame:
    """A row per PTB-XL record: ``record`` (its path), ``subject``, ``fold`` and a true or false column per label.

    The labels are the five superclasses; ``ischemia`` (subclasses ISC_, ISCA and ISCI); ``long_qt`` (LNGQT);
    ``normal`` (NORM and no other superclass); ``abnormal`` (any other superclass); each diagnostic subclass as
    ``subclass_NAME``; and each SCP code as ``scp_CODE``.
    """
    folder = data_folder(root, "ptb-xl")
    if rate not in _FILE_COLUMNS:
        raise EcgError(f"PTB-XL comes at a rate of 100 or 500 Hz, not {rate}")
    records = _read_table(folder / "ptbxl_database.csv", ["patient_id", "scp_codes", "strat_fold", _FILE_COLUMNS[rate]])
    statements = _read_table(folder / "scp_statements.csv", ["diagnostic_class", "diagnostic_subclass"])
    codes = [set(re.findall(r"'([^']+)'\s*:", str(text))) for text in records["scp_codes"]]
    has = pd.DataFrame({code: [code in found for found in codes] for code in statements.index}, index=records.index)
    groups = {name: statements["diagnostic_class"] == name for name in SUPERCLASSES}
    groups["ischemia"] = statements["diagnostic_subclass"].isin(_ISCHEMIC_SUBCLASSES)
    groups["long_qt"] = statements.index.to_series() == "LNGQT"
    groups["abnormal"] = statements["diagnostic_class"].isin(SUPERCLASSES[1:])
    for subclass in statements["diagnostic_subclass"].dropna().unique():
        groups[f"subclass_{subclass}"] = statements["diagnostic_subclass"] == subclass
    labels = pd.DataFrame({name: has.loc[:, members].any(axis=1) for name, members in groups.items()})
    labels["normal"] = labels["NORM"] & ~labels["abnormal"]
    identity = {
        "record": [str(folder / f"{name}.hea") for name in records[_FILE_COLUMNS[rate]]],
        "subject": records["patient_id"].astype(str).str.removesuffix(".0"),
        "fold": records["strat_fold"],
    }
    return pd.concat([pd.DataFrame(identity, index=records.index), labels, has.add_prefix("scp_")], axis=1)


class PtbXlData(EcgData):
    """PTB-XL: folds 1 to 8 train, 9 validates and 10 tests.

    Args:
        root: The folder that holds ``ptbxl_database.csv``; by default ``ptb-xl`` under ``ECGTORCH_DATA``.
        rate: 100 or 500 Hz.
        controls: The records without any of the labels: ``"normal"`` keeps the purely normal ones, ``"all"`` keeps
            all. By default ``"normal"`` for one label and ``"all"`` for several.
        **options: Those of :class:`EcgData`. ``labels`` are columns of :func:`ptbxl_table`.
    """

    description = "PTB-XL"

    def __init__(
        self, root: PathLike | None = None, rate: int = 100, controls: str | None = None, **options: Any
    ) -> None:
        super().__init__(**options)
        self.root, self.rate = root, rate
        self.controls = controls or ("normal" if len(self.labels) == 1 else "all")
        if self.controls not in ("normal", "all"):
            raise EcgError(f"controls must be normal or all, got {controls!r}")

    def _note(self, text: str) -> None:
        self.notes.append(text)
        log.warning(text)

    def list_entries(self) -> list[Entry]:
        table = ptbxl_table(self.root, self.rate)
        if unknown := [label for label in self.labels if label not in table.columns[3:]]:
            named = ", ".join(column for column in table.columns[3:] if not column.startswith(("scp_", "subclass_")))
            raise EcgError(f"PTB-XL has no label {unknown[0]!r}; it has {named}, and codes such as scp_AFIB")
        if self.controls == "normal":
            table = table[table[self.labels].any(axis=1) | table["normal"]]
            self.notes.append("The negative class is the purely normal records.")
        present = table["record"].map(lambda path: Path(path).is_file())
        if not present.any():
            raise EcgError(f"{table['record'].iloc[0]}: no such file; are the {self.rate} Hz records there?")
        if not present[table["fold"] == 10].any():
            self._note("PTB-XL fold 10 is absent, so there is no test set: the figures are for validation (fold 9).")
        if absent := int((~present & (table["fold"] != 10)).sum()):
            self._note(f"{absent} listed records have no file at {self.rate} Hz and are left out.")
        table = table[present]
        splits = table["fold"].map(lambda fold: {9: "val", 10: "test"}.get(fold, "train"))
        rows = zip(table["record"], table["subject"], table[self.labels].to_numpy(float), splits, strict=True)
        entries = [file_entry(Path(path), subject, labels, split) for path, subject, labels, split in rows]
        finer = table.reindex(columns=[*table.filter(like="subclass_"), *(f"scp_{code}" for code in _FORM_AND_RHYTHM)])
        return [replace(entry, auxiliary=row) for entry, row in zip(entries, finer.to_numpy(float), strict=True)]
