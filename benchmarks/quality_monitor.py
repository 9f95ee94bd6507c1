"""The ischemia monitor beside the plain ST rule and the paper's perceptron, cross-validated by subject."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.console import say, show_table
from ecgtorch.data import mitdb_records
from ecgtorch.data.databases.episodes import WINDOWS_FILE, SubjectWindows
from ecgtorch.evaluation.episodes import count_all, episode_figures, score_windows
from ecgtorch.inference.monitors.choice import monitor_by
from ecgtorch.recipes.ischemia_monitor.pairs import PairData
from ecgtorch.report.figure_tables import metrics_tables

from common import run, show
from databases import require
from folds import FOLDS

RULE = "st-rule"
OTHER_REFERENCES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "the ten earliest control windows": lambda controls: controls[:10],
    "one control window, the middle one": lambda controls: controls[[len(controls) // 2]],
}


def held_out(sweep: str) -> list[tuple[Any, list[Any]]]:
    """Each fold's model with the records and windows that it did not train on."""
    folds, windows = [], require("qtdb").with_name("ltstdb") / WINDOWS_FILE
    for fold in range(FOLDS):
        model = ecgtorch.load_model(Path(sweep, str(fold)))
        options = {"preprocessing": model.preprocessing, "labels": model.labels, "fold": fold, "folds": FOLDS}
        data = PairData("qtdb", require("qtdb"), windows=windows, **options)
        if set(data.seen("val")["subjects"]) & set(model.bundle.seen["train"]["subjects"]):
            raise EcgError(f"{sweep}: trained on subjects of fold {fold}; train and score with the same ECGTORCH_DATA")
        folds.append((model, data.annotations("val")))
    return folds


def marked_episodes(monitors: str, perceptrons: str) -> None:
    tables = {
        name: pd.concat(count_all(model, items)[0] for model, items in held_out(sweep))
        for name, sweep in (("monitor", monitors), ("perceptron", perceptrons))
    }
    own = [table[table["method"] != RULE].assign(method=name) for name, table in tables.items()]
    counts = pd.concat([*own, tables["monitor"].query("method == @RULE")])
    say("\nQT Database excerpts and Long-Term ST windows, with 95 % intervals over subjects")
    show_table(*metrics_tables({"per_method": episode_figures(counts)}))
    normal = counts[counts["subject"].str.startswith("nsrdb")]
    found = normal.groupby("method")["found"].sum().to_dict()
    say(f"Episodes in {normal['record'].nunique()} normal-sinus records: {found}")
    wrong = counts.query("method == 'monitor' and (detected < true or confirmed < found)")
    show("The monitor's mistakes", wrong[["subject", "true", "detected", "found", "confirmed"]].to_dict("records"))


def other_references(monitors: str) -> None:
    pairs = [(model, x) for model, items in held_out(monitors) for x in items if isinstance(x, SubjectWindows)]
    rows = []
    for name, choose in OTHER_REFERENCES.items():
        row: dict[str, Any] = {"reference": name}
        for method in ("monitor", RULE):
            counts = pd.DataFrame(
                score_windows(
                    monitor_by(RULE if method == RULE else model, "cpu"), x, choose(np.flatnonzero(~x.ischemic))
                )
                for model, x in pairs
            )
            row[method] = 100 * counts["wrong"].sum() / counts["windows"].sum()
        rows.append(row)
    show("Window error in % with other references", rows)


def arrhythmias() -> None:
    records = [item.record for item in mitdb_records(require("mitdb"))]
    rows = []
    for name in ("ischemia-monitor", RULE):
        counts = np.array([len(ecgtorch.monitor(record, model=name).episodes) for record in records])
        rows.append({"method": name, "episodes": counts.sum(), "records with any": np.count_nonzero(counts)})
    show(f"{len(records)} MIT-BIH Arrhythmia records, in which no one marked episodes; the shipped model", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("monitors", help="the sweep of experiment=ischemia_monitor")
    parser.add_argument("perceptrons", help="the sweep of experiment=monitor_mlp")
    sweeps = parser.parse_args()
    run(
        partial(marked_episodes, sweeps.monitors, sweeps.perceptrons),
        partial(other_references, sweeps.monitors),
        arrhythmias,
    )
