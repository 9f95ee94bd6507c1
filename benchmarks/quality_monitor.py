"""Ischemia monitors beside the plain ST rule, cross-validated by subject."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.console import say, show_table
from ecgtorch.data import mitdb_records
from ecgtorch.data.databases.episodes import WINDOWS_FILE
from ecgtorch.evaluation.episodes import count_all, episode_figures
from ecgtorch.recipes.ischemia_monitor.pairs import PairData
from ecgtorch.report.figure_tables import metrics_tables

from common import run, show
from databases import require
from folds import FOLDS

RULE = "st-rule"
# Each part of the data, by a pattern of its records' names.
PARTS = {
    "Long-Term ST stretches": r"s\d{5}_\d+\.hea$",
    "European ST-T excerpts and normal sinus rhythm": r"sel\w+\.hea$",
    "Long-Term ST windows, each judged alone": "^windows",
}
SHOWN = ["large_detected", "large", "confirmed", "found"]


def held_out(sweep: str) -> list[tuple[Any, list[Any]]]:
    """Each fold's model with the records and windows that it did not train on."""
    stretches = require("ltstdb/stretches")
    extracts = {"stretches": stretches, "windows": stretches.with_name(WINDOWS_FILE)}
    folds = []
    for fold in range(FOLDS):
        model = ecgtorch.load_model(Path(sweep, str(fold)), trust_code=True)
        options = {"preprocessing": model.preprocessing, "labels": model.labels, "fold": fold, "folds": FOLDS}
        data = PairData("qtdb", require("qtdb"), **extracts, **options)
        if set(data.seen("val")["subjects"]) & set(model.bundle.seen["train"]["subjects"]):
            raise EcgError(f"{sweep}: trained on subjects of fold {fold}; train and score with the same ECGTORCH_DATA")
        folds.append((model, data.annotations("val")))
    return folds


def marked_episodes(sweeps: Sequence[str]) -> None:
    tables = {sweep: pd.concat(count_all(*fold)[0] for fold in held_out(sweep)) for sweep in sweeps}
    own = [table[table["method"] != RULE].assign(method=Path(sweep).name) for sweep, table in tables.items()]
    counts = pd.concat([*own, tables[sweeps[0]].query("method == @RULE")])
    for title, pattern in PARTS.items():
        part = counts[counts["record"].str.contains(pattern)]
        say(f"\n{title}, with 95 % intervals over subjects")
        show_table(*metrics_tables({"per_method": episode_figures(part)}))
        show("In episodes", part.groupby("method", sort=False)[SHOWN].sum().reset_index().to_dict("records"))
    subjects = own[0].groupby("subject")[SHOWN].sum().query("large_detected < large or confirmed < found")
    show("The first monitor's mistakes", subjects.reset_index().to_dict("records"))


def arrhythmias() -> None:
    records = [item.record for item in mitdb_records(require("mitdb"))]
    rows = []
    for name in ("ischemia-monitor", RULE):
        counts = np.array([len(ecgtorch.monitor(record, model=name).episodes) for record in records])
        rows.append({"method": name, "episodes": counts.sum(), "records with any": np.count_nonzero(counts)})
    show(f"{len(records)} MIT-BIH Arrhythmia records, in which no one marked episodes; the shipped model", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweeps", nargs="+", help="sweeps of experiment=ischemia_monitor or monitor_mlp")
    run(partial(marked_episodes, parser.parse_args().sweeps), arrhythmias)
