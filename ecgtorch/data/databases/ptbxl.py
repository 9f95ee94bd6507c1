"""PTB-XL in its official layout."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ecgtorch.data.databases.files import FileEntries, reading_database
from ecgtorch.data.entry import Entry
from ecgtorch.data.module import EcgData
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike

SUPERCLASSES = ("NORM", "MI", "STTC", "CD", "HYP")
_ISCHEMIC_SUBCLASSES = ("ISC_", "ISCA", "ISCI")
_FILE_COLUMNS = {100: "filename_lr", 500: "filename_hr"}
_COHORTS = {"all": "all records", "normal": "records with a label, against the purely normal ones"}
# From version 1.0.2 on, the table hides ages over 89 as 300.
_OLDEST, _HIDDEN_AGE = 120, 90
_PERSONAL = ("age", "sex", "height", "weight")
# In years: two auxiliary labels rise from no to yes around these ages.
_AGE_LIMITS, _AGE_WIDTH = (45, 70), 5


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
    """Read PTB-XL's table of records and labels.

    The result has a row per record, with ``record`` (its path), ``subject``, ``fold``, a yes or no for each label,
    and ``age``.

    The labels are the five superclasses; ``ischemia`` (subclasses ISC_, ISCA and ISCI); ``long_qt`` (LNGQT);
    ``normal`` (NORM and no other superclass); ``abnormal`` (any other superclass); each diagnostic subclass as
    ``subclass_NAME``; and each SCP code as ``scp_CODE``. The age is in years, and NaN where it is unknown or withheld.

    Args:
        root: The folder that holds ``ptbxl_database.csv``; by default ``ptb-xl`` under ``ECGTORCH_DATA``.
        rate: The sampling rate of the files to list, which is 100 or 500 Hz.
    """
    if rate not in _FILE_COLUMNS:
        raise EcgError(f"PTB-XL comes at a rate of 100 or 500 Hz, not {rate}")
    with reading_database(root, "ptb-xl") as folder:
        records = _read_table(
            folder / "ptbxl_database.csv", ["patient_id", "scp_codes", "strat_fold", _FILE_COLUMNS[rate]]
        )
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
    ages = records.reindex(columns=["age"]).astype(float)
    columns = [pd.DataFrame(identity, index=records.index), labels, has.add_prefix("scp_"), ages[ages <= _OLDEST]]
    return pd.concat(columns, axis=1)


def _finer_labels(table: pd.DataFrame) -> np.ndarray:
    """The auxiliary labels: two of age, the subclasses, and then the codes from the commonest to the rarest."""
    codes = table.filter(like="scp_")
    ages = [expit((table["age"] - years) / _AGE_WIDTH) for years in _AGE_LIMITS]
    by_count = codes.sum().sort_values(ascending=False, kind="stable").index
    return pd.concat([*ages, table.filter(like="subclass_"), codes[by_count]], axis=1).to_numpy(float)


class PtbXlData(EcgData):
    """A DataModule over PTB-XL with its official split: folds 1 to 8 for training, 9 for validation and 10 for testing.

    Args:
        root: The folder that holds ``ptbxl_database.csv``; by default ``ptb-xl`` under ``ECGTORCH_DATA``.
        rate: The sampling rate of the files to read, which is 100 or 500 Hz.
        controls: The cohort. ``"all"``, the default, keeps every record. ``"normal"`` keeps those with one of the
            labels and the purely normal ones, which is an easier task.
        measurements: Add auxiliary labels of RR, PR, QRS and corrected QT, as the shipped ``delineator`` measures them.
        **options: The keywords of :class:`EcgData`. ``labels`` are columns of :func:`ptbxl_table`, or bare SCP codes
            such as ``AFIB``. ``"all"`` stands for the columns of the codes, for the superclasses in a multiclass
            target, and for ``age`` in a regression. Covariates and mixed targets also have ``sex`` (1 is female),
            ``height``, ``weight`` and the official table's other columns, and take an age over 89 for 90.
    """

    description = "PTB-XL"
    offers = ("labels", "columns", "subjects")

    def __init__(
        self,
        root: PathLike | None = None,
        rate: int = 100,
        controls: str | None = None,
        measurements: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(measurements=measurements, **options)
        self.root = root
        self.rate = rate
        self.controls = controls or "all"
        if self.controls not in _COHORTS:
            raise EcgError(f"controls must be normal or all, got {controls!r}")
        if self.controls == "normal" and not self.target_kind.has_classes:
            raise EcgError("a regression has no controls; set data.controls=all")
        self.cohort = _COHORTS[self.controls]

    @cached_property
    def _table(self) -> pd.DataFrame:
        return ptbxl_table(self.root, self.rate)

    def list_labels(self) -> list[str]:
        if not self.target_kind.has_classes:
            return ["age"]
        if self.target_kind.is_exclusive:
            return list(SUPERCLASSES)
        return self._common_labels(self._table.filter(like="scp_").sum().to_dict())

    def known_labels(self) -> list[str]:
        return [name for name in self._table.columns[3:] if (name == "age") != self.target_kind.has_classes]

    def _label_columns(self) -> list[str]:
        if not self._stated_labels:
            return []
        columns = self._table.columns[3:]
        if unknown := [label for label in self.labels if label not in columns and f"scp_{label}" not in columns]:
            named = ", ".join(column for column in columns if not column.startswith(("scp_", "subclass_")))
            raise EcgError(f"PTB-XL has no label {unknown[0]!r}; it has {named}, and codes such as AFIB or scp_AFIB")
        if any((label == "age") == self.target_kind.has_classes for label in self.labels):
            raise EcgError("PTB-XL's one label for model.target=regression is age, and its others are classes")
        return [label if label in columns else f"scp_{label}" for label in self.labels]

    def column_names(self) -> list[str]:
        return [*_PERSONAL, *(name for name in self._table.columns[3:-1] if not name.startswith(("scp_", "subclass_")))]

    def column(self, name: str) -> np.ndarray:
        if found := [x for x in (name, f"scp_{name}") if x in self._table.columns[3:] and name != "age"]:
            return self._listed[found[0]].to_numpy(float)
        with reading_database(self.root, "ptb-xl") as folder:
            official = _read_table(folder / "ptbxl_database.csv", [name] * (name in _PERSONAL))
        if name not in official:
            return super().column(name)
        values = official[name][self._listed.index]
        if not pd.api.types.is_numeric_dtype(values):
            return values.fillna("").astype(str).str.split().str.join(" ").to_numpy(object)
        return (values.mask(values > _OLDEST, _HIDDEN_AGE) if name == "age" else values).to_numpy(float)

    @cached_property
    def _listed(self) -> pd.DataFrame:
        table = self._table
        columns = self._label_columns()
        if self.controls == "normal":
            table = table[table[columns].any(axis=1) | table["normal"]]
        present = table["record"].map(lambda path: Path(path).is_file())
        if not present.any():
            with reading_database(self.root, "ptb-xl"):
                raise EcgError(f"{table['record'].iloc[0]}: no such file, nor any other record at {self.rate} Hz")
        if not present[table["fold"] == 10].any():
            self._note(
                "PTB-XL fold 10 is absent, so there is no test set, and validation (fold 9) is measured by default."
            )
        if absent := int((~present & (table["fold"] != 10)).sum()):
            self._note(f"{absent} listed records have no file at {self.rate} Hz and are left out.")
        return table[present]

    def list_entries(self) -> list[Entry]:
        table, listed = self._listed, FileEntries()
        splits = table["fold"].map(lambda fold: {9: "val", 10: "test"}.get(fold, "train"))
        rows = zip(table["record"], table["subject"], table[self._label_columns()].to_numpy(float), splits, strict=True)
        return [listed(*row, auxiliary=finer) for row, finer in zip(rows, _finer_labels(table), strict=True)]
