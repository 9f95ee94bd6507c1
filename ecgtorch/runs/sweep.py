"""The folder of a sweep, and its summary table, which holds validation figures alone."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from ecgtorch.console import say, show_table
from ecgtorch.errors import EcgError
from ecgtorch.evaluation.folds import headline
from ecgtorch.files.atomic import write_csv, write_json
from ecgtorch.files.claims import claim
from ecgtorch.files.ledger import is_listed, note_written, why_kept, writing_as
from ecgtorch.files.locks import lock
from ecgtorch.processes import claimed_for_trainers
from ecgtorch.runs.fitting import Fitted
from ecgtorch.runs.run_folder import COPIES, SWEEP_ROW, adopt

_SUMMARY = "summary.csv"
_HYDRAS_SETTINGS = "multirun.yaml"
_OUTPUTS = (_SUMMARY, _HYDRAS_SETTINGS)
_OF_A_JOB = ("status", "settings", "figures")
# Kept outside the callback, since launchers pickle that.
_claims = ExitStack()


class _Refused(BaseException):
    """Carries an error past Hydra, which turns a callback's Exception into a warning and goes on."""


@contextmanager
def _claim(sweep: Path, overwrite: bool) -> Iterator[None]:
    with ExitStack() as stack:
        with writing_as("train", overwrite):
            if _jobs(sweep) and not is_listed(sweep / _SUMMARY):
                adopt(sweep, _OUTPUTS)
            stack.enter_context(claim(sweep, _OUTPUTS))
        stack.callback(note_settings, sweep)
        yield


def note_settings(sweep: Path) -> None:
    """Hydra writes them itself, before it starts the first job."""
    if (sweep / _HYDRAS_SETTINGS).is_file():
        with writing_as("train", False):
            note_written(sweep / _HYDRAS_SETTINGS)


class ClaimFolder(Callback):
    """Hydra writes to a sweep's folder before it starts any job, so only a callback can claim that in time."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            _claims.enter_context(claimed_for_trainers(_claim(Path(config.hydra.sweep.dir), config.overwrite)))
        except EcgError as error:
            raise _Refused(str(error)) from error


@contextmanager
def releasing_claims() -> Iterator[None]:
    """Goes round Hydra, which tells no callback of a sweep that ends in an error."""
    try:
        with _claims:
            yield
    except _Refused as refusal:
        raise EcgError(str(refusal)) from refusal


def figures_of_job(runs: Sequence[Fitted], objective: str) -> dict[str, Any]:
    """The means over a job's folds."""
    metrics = [run.evaluation.metrics for run in runs if run.evaluation]
    rows = [
        {"objective": run.objective} | {f"val_{name}": value for name, value in headline(own).items()}
        for run, own in zip(runs, metrics, strict=True)
    ]
    about = {"objective_name": objective, "data": metrics[0]["data"], "cohort": metrics[0]["cohort"]}
    return pd.DataFrame(rows).mean().to_dict() | about


def _jobs(sweep: Path) -> dict[str, Any]:
    jobs = {}
    for parent, folders, names in os.walk(sweep):
        # Hidden folders hold what is still being written, or what a kill left.
        folders[:] = [name for name in folders if not name.startswith((".", COPIES))]
        row = Path(parent, SWEEP_ROW)
        if SWEEP_ROW in names:
            with suppress(ValueError, KeyError, TypeError):  # Somebody's file of the same name.
                job = json.loads(row.read_bytes())
                jobs[row.parent.relative_to(sweep).as_posix()] = {key: job[key] for key in _OF_A_JOB}
    return jobs


def _table(sweep: Path) -> pd.DataFrame:
    jobs = _jobs(sweep)
    names = sorted(jobs, key=lambda name: (len(name), name))
    settings = pd.DataFrame([jobs[name]["settings"] for name in names])
    varied = settings.loc[:, settings.nunique(dropna=False) > 1]
    about = pd.DataFrame({"run": names, "status": [jobs[name]["status"] for name in names]})
    figures = pd.DataFrame([jobs[name]["figures"] for name in names])
    return pd.concat([about, varied.rename(columns={"data": "data="}), figures], axis=1)


def add_job(sweep: Path, folder: Path, overrides: Sequence[str], status: str, figures: dict[str, Any]) -> None:
    """Each job writes the whole table again, so that it is there whichever launcher runs them, and after a kill."""
    settings = {key.lstrip("+~"): value for key, _, value in (text.partition("=") for text in overrides)}
    if not why_kept(folder / SWEEP_ROW):
        write_json(folder / SWEEP_ROW, {"status": status, "settings": settings, "figures": figures})
    # The sweep holds the table's own name against other commands. Its jobs take turns under another.
    with lock(sweep, [f"{_SUMMARY} of a job"], wait=True):
        write_csv(sweep / _SUMMARY, _table(sweep))


def show_summary(sweep: Path) -> None:
    if not _jobs(sweep):
        return
    say("\nThe sweep, on validation data")
    show_table(_table(sweep))
    say(f"\nSummary: {sweep / _SUMMARY}\nChoose a run by these figures, then test that one with: ecgtorch evaluate")
