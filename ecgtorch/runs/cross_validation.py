"""``ecgtorch train data.folds=N``: a run per fold, and one summary."""

import copy
from pathlib import Path

import pandas as pd
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig

from ecgtorch.console import say, show_table
from ecgtorch.evaluation.folds import pool
from ecgtorch.models.folds import can_be_averaged, fold_folder
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report.page import Page
from ecgtorch.runs import run_folder
from ecgtorch.runs.assembly import build_data, build_task
from ecgtorch.runs.configuration import plain
from ecgtorch.runs.fitting import Fitted, add_config, fit
from ecgtorch.runs.labelled_data import DATA_SETTINGS
from ecgtorch.runs.results import publish

_TRAINING_HEADINGS = {
    "index": "Fold",
    "records": "Training records",
    "kept_epoch": "Epoch kept",
    "overfitted": "Overfitted",
}


def asks_for_all_folds(config: DictConfig) -> bool:
    is_open = config.data.get("folds") is not None and config.data.get("fold") is None
    return is_open and build_data(copy.deepcopy(config)).splitting.needs_a_fold


def _config_of_fold(config: DictConfig, fold: int) -> DictConfig:
    own = copy.deepcopy(config)
    own.data.fold, own.overwrite = fold, False
    own.output_dir = str(fold_folder(Path(str(config.output_dir)), fold))
    return own


@rank_zero_only
def _begin(config: DictConfig) -> None:
    folder = Path(str(config.output_dir))
    run_folder.keep_preprocessing(folder, config)
    first = _config_of_fold(config, 0)
    run_folder.check_continues(folder, plain(config))
    # A mistake must come to light before earlier results are replaced.
    data = build_data(first)
    build_task(first, data)
    run_folder.begin(folder, plain(config))


def fit_folds(config: DictConfig, in_sweep: bool) -> list[Fitted]:
    _begin(config)
    folds = []
    for fold in range(config.data.folds):
        rank_zero_only(say)(f"\nFold {fold} of 0 to {config.data.folds - 1}")
        folds.append(fit(_config_of_fold(config, fold), in_sweep))
    if folds[0].bundle is not None and not in_sweep:
        _summarise(config, folds, Preprocessing(**folds[0].bundle.preprocessing))
    return folds


def _summarise(config: DictConfig, folds: list[Fitted], preprocessing: Preprocessing) -> None:
    folder = Path(str(config.output_dir))
    pooled = pool([fold.evaluation for fold in folds if fold.evaluation])
    pooled.metrics[DATA_SETTINGS] = folds[0].evaluation and folds[0].evaluation.metrics[DATA_SETTINGS]
    table = pd.DataFrame(pooled.metrics["per_fold"])
    spread = table.drop(columns=["fold", "records"]).agg(["mean", "std"]).rename(index={"std": "sd"})
    pooled.metrics["over_folds"] = spread.to_dict("index")
    table = pd.concat([table.astype({"records": str}), spread.reset_index(names="fold").assign(records="")])

    def add_folds(page: Page) -> None:
        page.heading("Folds")
        page.text("Each fold's own page is report.html in its folder.")
        page.table(table)
        trainings = [fold.evaluation.metrics["training"] for fold in folds if fold.evaluation]
        page.table(pd.DataFrame(trainings).reset_index()[list(_TRAINING_HEADINGS)].rename(columns=_TRAINING_HEADINGS))
        add_config(page, config)

    say("\nAll folds")
    show_table(table)
    publish(pooled, preprocessing, folder, f"Cross-validation: {config.name}", add_folds)
    say(f"\nPredictions: {folder / 'predictions.csv'}\nReport:      {folder / 'report.html'}")
    if folds[0].bundle is not None and can_be_averaged(folds[0].bundle):
        say(f"With --model {folder}, the folds' models answer together.")
