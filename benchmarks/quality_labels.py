"""Each label's AUC on a fold of PTB-XL by the leads that are given, and its figures on other hospitals' records."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from ptbxl_fold import LEAD_SETS, answers, fold

import ecgtorch
from ecgtorch.data import ChallengeData, ludb_records, snomed
from ecgtorch.data.databases.ptbxl import SUPERCLASSES
from ecgtorch.inference import Model
from ecgtorch.metrics.scores import class_metrics, roc_area
from ecgtorch.recipes.statements.records import StatementMeanings
from ecgtorch.report.figure_tables import with_interval

from common import run, show
from databases import require

FEWEST_POSITIVES = 3
# How the diagnoses in LUDB's headers word each statement.
LUDB_WORDS = {
    "SR": "Sinus rhythm",
    "SBRAD": "Sinus bradycardia",
    "STACH": "Sinus tachycardia",
    "SARRH": "Sinus arrhythmia",
    "AFIB": "Atrial fibrillation",
    "AFLT": "Atrial flutter",
    "PACE": "pacing",
    "PAC": "Atrial extrasystole",
    "PVC": "Ventricular extrasystole",
    "1AVB": "#I degree AV",
    "3AVB": "III degree AV",
    "CRBBB": "Complete right bundle",
    "IRBBB": "Incomplete right bundle",
    "CLBBB": "Complete left bundle",
    "ILBBB": "Incomplete left bundle",
    "LAFB": "Left anterior hemiblock",
    "IVCD": "conduction delay",
    "LVH": "Left ventricular hypertrophy",
    "RVH": "Right ventricular hypertrophy",
    "LAO/LAE": "Left atrial (?:hypertrophy|overload)",
    "RAO/RAE": "Right atrial (?:hypertrophy|overload)",
    "STE_": "#STEMI|Early repolarization",
}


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


def show_hospital(model: Model, title: str, truth: pd.DataFrame, found: pd.DataFrame) -> None:
    found = found.query("status == 'ok'")
    scored = truth.loc[found.index, truth.loc[found.index].sum() >= FEWEST_POSITIVES]
    rows = []
    for label, own in scored.items():
        is_called = found[label] >= model.thresholds()[label]["default"]
        shares = {"sensitivity": is_called[own == 1].mean(), "specificity": 1 - is_called[own == 0].mean()}
        rows.append({"label": label, "positives": int(own.sum()), "AUC": area(own, found[label])} | shares)
    show(f"{title}, {len(scored)} of {len(truth)} records: macro AUC {macro(scored, found, found.index.values)}", rows)


def challenge(name: str) -> None:
    root, model = require("cinc2021"), ecgtorch.load_model(name)
    data = ChallengeData(root, preprocessing=model.preprocessing, labels=[x for x in model.labels if x in snomed.NAMES])
    truth = pd.DataFrame({label: data.column(label) for label in data.labels})
    show_hospital(model, "Challenge 2021", truth, model.predict([entry.name for entry in data.entries]))


def ludb(name: str) -> None:
    root, model = require("ludb"), ecgtorch.load_model(name)
    if labels := [label for label in model.labels if label in LUDB_WORDS]:
        items = ludb_records(root)
        headers = pd.Series([next(root.rglob(f"{item.subject}.hea")).read_text("latin-1") for item in items])
        truth = pd.DataFrame({label: headers.str.contains(LUDB_WORDS[label]) for label in labels}, dtype=float)
        show_hospital(model, "LUDB", truth, model.predict([item.record for item in items]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?", default="diagnostic", help="diagnostic, statements, or a rebuild of one")
    parser.add_argument("--fold", type=int, default=9)
    chosen = parser.parse_args()
    run(partial(by_leads, chosen.model, chosen.fold), partial(challenge, chosen.model), partial(ludb, chosen.model))
