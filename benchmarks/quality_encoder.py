"""The macro AUC of PTB-XL's superclasses by the share of the labels, from the shipped encoder and from scratch."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ecgtorch
from ecgtorch.data import ptbxl_table
from ecgtorch.data.databases.ptbxl import SUPERCLASSES
from ecgtorch.metrics.scores import roc_area
from ecgtorch.report.style import save_figure, styled_figure

from common import run, show, succeeds
from databases import require

# For each share of the labels: how many random draws of it a regression gets, and how many epochs a network does.
SHARES = {0.01: (10, 150), 0.03: (10, 80), 0.1: (5, 40), 0.3: (2, 20), 1.0: (1, 12)}
# The first is scikit-learn's default. The second was chosen on fold 8, with labels from folds 1 to 7.
PENALTIES = (1.0, 0.1)


def macro_auc(truth: pd.DataFrame, scores: np.ndarray) -> float:
    return float(np.mean([roc_area(truth[label], own) for label, own in zip(SUPERCLASSES, scores.T, strict=True)]))


def regressions(model: str, fold: int) -> list[dict[str, float | str]]:
    table = ptbxl_table(require("ptb-xl/records100").parent).query("fold < 9 or fold == @fold")
    embedded = ecgtorch.load_model(model).embed(table["record"]).numpy()
    has_result = np.isfinite(embedded).all(1)
    table, embedded = table[has_result], embedded[has_result]
    train, is_test = np.flatnonzero(table["fold"] < 9), (table["fold"] == fold).to_numpy()

    def area(rows: np.ndarray, penalty: float) -> float:
        probe = make_pipeline(StandardScaler(), LogisticRegression(C=penalty, max_iter=1000))
        fits = (probe.fit(embedded[rows], table[label].iloc[rows]) for label in SUPERCLASSES)
        return macro_auc(table[is_test], np.stack([fit.decision_function(embedded[is_test]) for fit in fits], 1))

    found: list[dict[str, float | str]] = []
    for penalty in PENALTIES:
        for share, (draws, _) in SHARES.items():
            rngs = map(np.random.default_rng, range(draws))
            areas = [area(rng.choice(train, round(share * len(train)), replace=False), penalty) for rng in rngs]
            method = f"encoder, logistic regression with C = {penalty:g}"
            found.append({"method": method, "share": share, "macro AUC": np.mean(areas), "SD": np.std(areas)})
    return found


def network(start: str | None, share: float, fold: int) -> float:
    """The encoder's own network, with the same settings from either start. No fold chooses its epoch."""
    origin = [f"start_from={start}"] if start else ["network=xresnet1d18", "model.crop=2.5"]
    settings = ["data=ptbxl", f"model.labels=[{','.join(SUPERCLASSES)}]", f"data.label_share={share}", "callbacks=none"]
    settings += ["model.preprocessing.all_leads=false", "model.network.dropout=0.25", "model.task.lr=0.002"]
    settings += [
        f"trainer.max_epochs={SHARES[share][1]}",
        "trainer.precision=auto",
        "trainer.enable_progress_bar=false",
    ]
    with tempfile.TemporaryDirectory() as folder:
        succeeds(
            "train", "experiment=custom", *origin, *settings, "++trainer.limit_val_batches=0", f"output_dir={folder}"
        )
        trained = ecgtorch.load_model(folder)
    table = ptbxl_table().query("fold == @fold")
    found = trained.predict(table["record"])
    is_scored = (found["status"] == "ok").to_numpy()
    return macro_auc(table[is_scored], found.loc[is_scored, list(SUPERCLASSES)].to_numpy())


def draw(table: pd.DataFrame, fold: int, path: Path) -> None:
    with styled_figure(6.4, 3.8) as figure:
        ax = figure.subplots()
        for method, own in table.groupby("method", sort=False):
            ax.plot(100 * own["share"], own["macro AUC"], "o-", markersize=4, label=method)
        ax.set(xscale="log", xlabel="Share of the training labels in %", ylabel=f"Macro AUC on fold {fold}")
        ax.set_xticks([100 * share for share in SHARES], [f"{100 * share:g}" for share in SHARES])
        ax.grid(axis="y", linewidth=0.4)
        ax.legend(loc="lower right")
        save_figure(figure, path, overwrite=True)


def measure(model: str, fold: int, plot: Path | None) -> None:
    rows = regressions(model, fold)
    for method, start in (("encoder, fine-tuned", model), ("the same network from scratch", None)) if plot else ():
        rows += [{"method": method, "share": share, "macro AUC": network(start, share, fold)} for share in SHARES]
    show(f"PTB-XL fold {fold}, by the share of the labels of folds 1 to 8", rows)
    if plot:
        draw(pd.DataFrame(rows), fold, plot)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="encoder")
    parser.add_argument("--fold", type=int, default=9)
    parser.add_argument("--plot", type=Path, help="also train the networks, and draw all curves into this file")
    chosen = parser.parse_args()
    run(partial(measure, chosen.model, chosen.fold, chosen.plot))
