"""Write the lead II strips of the FDA drug study that the benchmarks read, beside its download under ECGTORCH_DATA.

The documented figures' strips are known by their subject, drug, QT and heart rate at best, and not by record name. So
this takes the records that come nearest: strips/ and strips.csv for placebo and quinidine, and series/ for dofetilide.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.console import say
from ecgtorch.files.atomic import atomic_folder, write_csv

from common import run, usable
from databases import refuse_to_replace, require, subset

CLINICAL_TABLE = "SCR-002.Clinical.Data.csv"
DRUGS = {"Placebo": "P", "Quinidine Sulph": "Q", "Dofetilide": "D"}
SERIES_QT_MS = (417, 421, 441, 447, 455, 468, 485, 537, 565, 579)


def read_table(folder: Path) -> pd.DataFrame:
    """A row per record that has a QT: ``record`` (its path), ``subject``, ``drug``, ``QT`` in ms and ``HR``."""
    rows = pd.read_csv(folder / CLINICAL_TABLE).dropna(subset=["QT", "RR"])
    columns = {
        "record": [folder / "raw" / str(row.RANDID) / f"{row.EGREFID}.hea" for row in rows.itertuples()],
        "subject": rows["RANDID"],
        "drug": rows["EXTRT"].map(DRUGS),
        "QT": rows["QT"].round().astype(int),
        "HR": (60_000 / rows["RR"]).round().astype(int),
    }
    return pd.DataFrame(columns)


def nearest_strip(table: pd.DataFrame, wanted: str) -> int:
    """The row for a name such as ``1011_P_343_72``: the subject, the drug, QT and the heart rate."""
    subject, drug, qt, rate = wanted.split("_")
    own = table[(table["subject"] == int(subject)) & (table["drug"] == drug)]
    if own.empty:
        raise EcgError(f"strip {wanted}: {CLINICAL_TABLE} has no such subject under that drug")
    return ((own["QT"] - int(qt)).abs() + (own["HR"] - int(rate)).abs()).idxmin()


def nearest_series(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the one dofetilide day that comes nearest to the series' QT values."""
    days = [day for _, day in table[table["drug"] == "D"].groupby("subject")]
    if not days:
        raise EcgError(f"{CLINICAL_TABLE}: lists no dofetilide record")
    day = min(days, key=lambda day: qt_gaps(day).min(0).sum())
    return day.iloc[qt_gaps(day).argmin(0)].drop_duplicates("QT")


def qt_gaps(day: pd.DataFrame) -> np.ndarray:
    """(record, strip of the series), in ms."""
    return np.abs(day[["QT"]].to_numpy() - SERIES_QT_MS)


def write_strips(table: pd.DataFrame, folder: Path) -> None:
    for row in table.itertuples():
        record = ecgtorch.read(row.record).select(["II"])
        lead = record.signal[0].numpy()
        write_csv(folder / row.file, pd.DataFrame({"time_s": np.arange(len(lead)) / record.fs, "II (mV)": lead}))


def main() -> None:
    folder = require("ecgrdvq")
    refuse_to_replace(folder / "series", folder / "strips", folder / "strips.csv")
    table = read_table(folder)
    rows = usable(lambda wanted: nearest_strip(table, wanted), subset("ecgrdvq-strips"))
    strips, series = table.loc[sorted(set(rows))], nearest_series(table)
    strips = strips.assign(file=[f"{path.stem}.csv" for path in strips["record"]])
    series = series.assign(file=[f"qt{qt}.csv" for qt in series["QT"]])
    with atomic_folder(folder / "series") as new_series, atomic_folder(folder / "strips") as new_strips:
        write_strips(series, new_series)
        write_strips(strips, new_strips)
    write_csv(folder / "strips.csv", strips[["file", "subject", "drug", "QT", "HR"]])
    say(
        f"Wrote {len(strips)} strips, and a series of {len(series)} of subject {series['subject'].iloc[0]}, to {folder}"
    )


if __name__ == "__main__":
    run(main)
