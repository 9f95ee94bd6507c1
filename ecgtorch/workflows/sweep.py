"""The summary table of a sweep, which holds validation figures alone."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from ecgtorch._files import write_csv, write_json
from ecgtorch.evaluation.folds import headline
from ecgtorch.workflows.console import say, show_table
from ecgtorch.workflows.fitting import Fitted
from ecgtorch.workflows.run_folder import SWEEP_ROW

_SUMMARY = "summary.csv"


def figures_of_job(runs: Sequence[Fitted], objective: str) -> dict[str, Any]:
    """The means over a job's folds."""
    metrics = [run.evaluation.metrics for run in runs if run.evaluation]
    rows = [
        {"objective": run.objective} | {f"val_{name}": value for name, value in headline(own).items()}
        for run, own in zip(runs, metrics, strict=True)
    ]
    about = {"objective_name": objective, "data": metrics[0]["data"], "cohort": metrics[0]["cohort"]}
    return pd.DataFrame(rows).mean().to_dict() | about


def _table(sweep: Path) -> pd.DataFrame:
    jobs = {path.parent.relative_to(sweep).as_posix(): json.loads(path.read_bytes()) for path in sweep.rglob(SWEEP_ROW)}
    names = sorted(jobs, key=lambda name: (len(name), name))
    settings = pd.DataFrame([jobs[name]["settings"] for name in names])
    varied = settings.loc[:, settings.nunique(dropna=False) > 1]
    about = pd.DataFrame({"run": names, "status": [jobs[name]["status"] for name in names]})
    figures = pd.DataFrame([jobs[name]["figures"] for name in names])
    return pd.concat([about, varied.rename(columns={"data": "data="}), figures], axis=1)


def add_job(sweep: Path, folder: Path, overrides: Sequence[str], status: str, figures: dict[str, Any]) -> None:
    """Each job writes the whole table again, so that it is there whichever launcher runs them, and after a kill."""
    settings = {key.lstrip("+~"): value for key, _, value in (text.partition("=") for text in overrides)}
    write_json(folder / SWEEP_ROW, {"status": status, "settings": settings, "figures": figures})
    with FileLock(sweep / f".{_SUMMARY}.lock"):
        write_csv(sweep / _SUMMARY, _table(sweep))


def show_summary(sweep: Path) -> None:
    say("\nThe sweep, on validation data")
    show_table(_table(sweep))
    say(f"\nSummary: {sweep / _SUMMARY}\nChoose a run by these figures, then test that one with: ecgtorch evaluate")
