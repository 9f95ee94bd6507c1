"""The rhythm model: the Challenge's score in cross-validation, and its answers on lead I and II of PTB-XL's fold 9."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from ptbxl_fold import answers, fold

import ecgtorch
from ecgtorch.metrics.scores import class_metrics, roc_area
from ecgtorch.report.figure_tables import with_interval

from common import run, show

CLASSES = ["normal", "af", "other", "noisy"]
# Rhythms and beats that are neither a plain sinus rhythm nor fibrillation.
OTHERS = ["STACH", "SBRAD", "PVC", "PAC", "PRC(S)", "BIGU", "TRIGU", "SVTAC", "PSVT", "SVARR", "PACE", "2AVB", "3AVB"]


def cross_validated(folder: Path) -> None:
    table = pd.read_csv(folder / "predictions.csv")
    truth, scores = table[[f"{name}_true" for name in CLASSES]].to_numpy(), table[CLASSES].to_numpy()
    called, records = scores == scores.max(1, keepdims=True), table["record"].to_numpy()
    each, _ = class_metrics(truth, scores, called, records)
    _, score = class_metrics(truth[:, :3], scores[:, :3], called[:, :3], records)
    rows = (
        {"class": name, "records": own["positives"]} | {x: with_interval(own, x) for x in ("f1", "auc")}
        for name, own in zip(CLASSES, each, strict=True)
    )
    show(f"Out of fold on {len(table)} recordings; the Challenge's score is {with_interval(score, 'f1')}", rows)


def at_rest() -> None:
    model, (labels, records) = ecgtorch.load_model("rhythm"), fold(9)
    is_other = labels[[f"scp_{code}" for code in OTHERS]].any(axis=1)
    groups = {
        "normal ECG in sinus rhythm": labels["normal"] & labels["scp_SR"] & ~is_other,
        "atrial fibrillation": labels["scp_AFIB"],
        "other rhythms and premature beats": is_other & ~labels["scp_AFIB"],
    }
    for lead in ("I", "II"):
        table = answers(model, records, (lead,))
        area = roc_area(labels["scp_AFIB"], table["af"].fillna(0))
        rows = (
            {"report": name, "records": int(own.sum())}
            | {f"{x} %": 100 * np.mean(table.loc[own, "decision"] == x) for x in (*CLASSES, "unknown")}
            for name, own in groups.items()
        )
        show(f"Fold 9, 10 s of lead {lead}: fibrillation against all other records has an AUC of {area:.3f}", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folds", nargs="?", type=Path, help="from: ecgtorch train experiment=rhythm data.folds=4")
    folds = parser.parse_args().folds
    run(*[partial(cross_validated, folds)] * (folds is not None), at_rest)
