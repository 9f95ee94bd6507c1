"""Each label's AUC on a fold of PTB-XL by the leads that are given, and statements on other hospitals' records."""

import argparse
import re
from functools import partial

import numpy as np
import pandas as pd
from ptbxl_fold import LEAD_SETS, answers, fold

import ecgtorch
from ecgtorch.data.databases.ptbxl import SUPERCLASSES
from ecgtorch.metrics.scores import class_metrics, roc_area
from ecgtorch.report.figure_tables import with_interval

from common import run, show
from databases import require

# The SNOMED CT codes of the Challenge that mean the same as each statement.
SAME_AS = {
    "SR": ["426783006"],
    "SBRAD": ["426177001"],
    "STACH": ["427084000"],
    "SARRH": ["427393009"],
    "AFIB": ["164889003"],
    "AFLT": ["164890007"],
    "SVTAC": ["426761007"],
    "PACE": ["10370003"],
    "PAC": ["284470004", "63593006"],
    "PVC": ["427172004", "17338001", "164884008"],
    "1AVB": ["270492004"],
    "CRBBB": ["59118001", "713427006"],
    "IRBBB": ["713426002"],
    "CLBBB": ["164909002", "733534002"],
    "LAFB": ["445118002"],
    "IVCD": ["698252002"],
    "WPW": ["74390002"],
    "LVH": ["164873001"],
    "VCLVH": ["55827005"],
    "LAO/LAE": ["67741000119109", "253352002"],
    "LVOLT": ["251146004"],
    "LNGQT": ["111975006"],
    "QWAVE": ["164917005"],
    "TAB_": ["164934002"],
    "INVT": ["59931005"],
    "NST_": ["428750005"],
    "STD_": ["429622005"],
    "STE_": ["164931005"],
}
FEWEST_POSITIVES = 3


def macro(truth: np.ndarray, scores: np.ndarray, subjects: np.ndarray) -> str:
    figures = class_metrics(truth, scores, scores > 0.5, subjects)[1]
    return f"{figures['auc']:.4f} {with_interval(figures, 'auc').partition(' ')[2]}"


def by_leads(name: str, number: int) -> None:
    model, (labels, records) = ecgtorch.load_model(name), fold(number)
    truth = labels[[label if label in labels else f"scp_{label}" for label in model.labels]].to_numpy(float)
    averaged = [model.labels.index(x) for x in (SUPERCLASSES if name == "diagnostic" else model.labels)]
    table = pd.DataFrame({"label": model.labels, "positives": truth.sum(0).astype(int)})
    summary = []
    for title, leads in LEAD_SETS.items():
        found = answers(model, records, leads)
        scored = (found["status"] == "ok").to_numpy()
        own, scores = truth[scored], found.loc[scored, model.labels].to_numpy(float)
        marked = str(found.loc[scored].get("unsupported", pd.Series([""])).mode()[0]).split(", ")
        areas = [roc_area(*pair) for pair in zip(own.T, scores.T, strict=True)]
        table[title] = [f"{x:.3f}{'*' * (label in marked)}" for x, label in zip(areas, model.labels, strict=True)]
        area = macro(own[:, averaged], scores[:, averaged], labels["subject"].to_numpy()[scored])
        summary.append({"leads": title, "records with a result": int(scored.sum()), "macro AUC": area})
    show(f"{name}, fold {number}: AUC, with * where the row calls the label unsupported", table.to_dict("records"))
    show("Macro means" + " of the superclasses" * (name == "diagnostic"), summary)


def other_hospitals() -> None:
    headers = sorted(require("cinc2021").glob("**/*.hea"))
    codes = [set(re.findall(r"\d+", "".join(re.findall(r"# *Dx:(.*)", path.read_text("latin-1"))))) for path in headers]
    truth = pd.DataFrame({label: [bool(own & set(same)) for own in codes] for label, same in SAME_AS.items()})
    found = ecgtorch.load_model("statements").predict(headers)
    truth = truth[found["status"] == "ok"]
    truth = truth.loc[:, truth.sum() >= FEWEST_POSITIVES]
    scores = found.loc[truth.index, truth.columns]
    rows = ({"code": x, "positives": truth[x].sum(), "AUC": roc_area(truth[x], scores[x])} for x in truth)
    area = macro(truth.to_numpy(float), scores.to_numpy(float), truth.index.to_numpy())
    show(f"statements on {len(truth)} of {len(headers)} records of the Challenge 2021: macro AUC {area}", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=["diagnostic", "statements"], nargs="?", default="diagnostic")
    parser.add_argument("--fold", type=int, default=9)
    chosen = parser.parse_args()
    run(partial(by_leads, chosen.model, chosen.fold), *[other_hospitals] * (chosen.model == "statements"))
