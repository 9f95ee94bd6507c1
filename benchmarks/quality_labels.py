"""Each label's AUC on a fold of PTB-XL by the leads that are given, and its figures on other hospitals' records."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from ptbxl_fold import LEAD_SETS, answers, fold

import ecgtorch
from ecgtorch.data import ChallengeData
from ecgtorch.data.databases.ptbxl import SUPERCLASSES
from ecgtorch.inference import Model
from ecgtorch.metrics.scores import class_metrics, roc_area
from ecgtorch.recipes.statements.records import StatementMeanings
from ecgtorch.report.figure_tables import with_interval

from common import run, show
from databases import require

FEWEST_POSITIVES = 3


def area(truth: pd.Series, scores: pd.Series) -> float:
    return roc_area(truth.dropna(), scores[truth.notna()])


def macro(truth: pd.DataFrame, scores: pd.DataFrame, subjects: np.ndarray) -> str:
    values = scores[truth.columns].to_numpy(float)
    figures = class_metrics(truth.to_numpy(float), values, values > 0.5, subjects)[1]
    return f"{figures['auc']:.4f} {with_interval(figures, 'auc').partition(' ')[2]}"


def as_listed(model: Model, labels: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({x: labels[x if x in labels else f"scp_{x}"] for x in model.labels}, dtype=float)


def by_meaning(model: Model, labels: pd.DataFrame) -> pd.DataFrame:
    data = StatementMeanings(preprocessing=model.preprocessing, labels=model.labels)
    examples = data.examples("all")
    truth = pd.DataFrame(examples.targets, [data.entries[x].name for x in examples.entry], model.labels)
    return truth.groupby(level=0).first().reindex(labels["record"]).set_index(labels.index)


def by_leads(name: str, number: int) -> None:
    (labels, records), model = fold(number), ecgtorch.load_model(name)
    has_classes = set(SUPERCLASSES) <= set(model.labels)
    truths = {"as listed": as_listed(model, labels)} | (
        {} if has_classes else {"by meaning": by_meaning(model, labels)}
    )
    averaged = list(SUPERCLASSES) if has_classes else model.labels
    tables = {kind: pd.DataFrame({"positives": truth.sum().astype(int)}) for kind, truth in truths.items()}
    summary = []
    for title, leads in LEAD_SETS.items():
        found = answers(model, records, leads).query("status == 'ok'")
        marked = str(found.get("unsupported", pd.Series([""])).mode()[0]).split(", ")
        summary.append({"leads": title, "records with a result": len(found)})
        for kind, every in truths.items():
            truth = every.loc[found.index]
            tables[kind][title] = [f"{area(truth[x], found[x]):.3f}{'*' * (x in marked)}" for x in model.labels]
            summary[-1][kind] = macro(truth[averaged], found, labels["subject"][found.index].to_numpy())
    for kind, table in tables.items():
        title = f"{name}, fold {number}, labels {kind}: AUC, with * where the row calls the label unsupported"
        show(title, table.reset_index(names="label").to_dict("records"))
    show("Macro AUC" + " of the superclasses" * has_classes, summary)


def other_hospitals(name: str) -> None:
    root, model = require("cinc2021"), ecgtorch.load_model(name)
    data = ChallengeData(root, preprocessing=model.preprocessing, labels="all")
    found = model.predict([entry.name for entry in data.entries]).query("status == 'ok'")
    truth = pd.DataFrame({x: data.column(x) for x in model.labels if x in data.known_labels()}).loc[found.index]
    truth = truth.loc[:, truth.sum() >= FEWEST_POSITIVES]
    rows = []
    for label, own in truth.items():
        is_called = found[label] >= model.thresholds()[label]["default"]
        shares = {"sensitivity": is_called[own == 1].mean(), "specificity": 1 - is_called[own == 0].mean()}
        rows.append({"label": label, "positives": int(own.sum()), "AUC": area(own, found[label])} | shares)
    mean = macro(truth, found, truth.index.to_numpy())
    show(f"{name} on {len(truth)} of {len(data.entries)} records of the Challenge 2021: macro AUC {mean}", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="diagnostic", help="diagnostic, statements, or a rebuild of one")
    parser.add_argument("--fold", type=int, default=9)
    chosen = parser.parse_args()
    run(partial(by_leads, chosen.model, chosen.fold), partial(other_hospitals, chosen.model))
