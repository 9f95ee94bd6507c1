"""The published screener beside DTW and correlation on the same beats, and the learned screener."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from ptbxl_fold import LEAD_SETS, answers, fold

import ecgtorch
import ecgtorch.functional as F
from ecgtorch.data import PtbDiagnosticData, PtbXlData
from ecgtorch.metrics.calibration import decide, screening_thresholds
from ecgtorch.metrics.scores import binary_metrics, roc_area, roc_curve
from ecgtorch.report.figure_tables import with_interval

from common import run, show, usable
from databases import require
from prepared import Split, whole_split


def css(x: torch.Tensor, y: torch.Tensor, finer: int = 1, lowest: float = 1, **options: bool) -> torch.Tensor:
    """Each function gives the (len(x), len(y)) distances of one lead."""
    first, second = (F.css_arcs(F.resample(z, 1, finer), lowest, 15 * finer) for z in (x, y))
    return F.pairwise(partial(F.css_distance, **options), first.tops, second.tops, first.lengths, second.lengths)


def dtw(x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    return F.pairwise(partial(F.soft_dtw, gamma=0), x[..., None], y[..., None]).sqrt()


def correlation(x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    first, second = (torch.nn.functional.normalize(z - z.mean(-1, keepdim=True)) for z in (x, y))
    return 1 - first @ second.T


METHODS: dict[str, Callable] = {
    "CSS": css,
    "CSS, equation 4": partial(css, normalize=True),
    "CSS, σ from 4 ms": partial(css, finer=4, lowest=1.6),
    "CSS, σ from 25 ms": partial(css, lowest=2.5),
    "DTW": dtw,
    "correlation": correlation,
}


def distances(method: Callable, x: torch.Tensor, y: torch.Tensor) -> np.ndarray:
    return torch.stack([method(x[:, lead], y[:, lead]) for lead in range(x.shape[1])]).mean(0).double().numpy()


def best_threshold(truth: np.ndarray, scores: np.ndarray) -> float:
    false_rate, sensitivity, thresholds = roc_curve(truth, scores)
    return thresholds[(sensitivity * truth.sum() - false_rate * (~truth).sum()).argmax()]


def best_case(matrix: np.ndarray, truth: np.ndarray, subjects: np.ndarray) -> float:
    """The accuracy with the template and threshold chosen on the scored records, as in the paper."""
    accuracies = []
    for template in np.flatnonzero(~truth):
        is_scored = subjects != subjects[template]
        scores, own = matrix[template, is_scored], truth[is_scored]
        accuracies.append(((scores >= best_threshold(own, scores)) == own).mean())
    return max(accuracies)


def held_out(matrix: np.ndarray, truth: np.ndarray, subjects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each record's score and call, with a template and a threshold from the other subjects' records."""
    scores, calls = np.zeros(len(truth)), np.zeros(len(truth), bool)
    for subject in np.unique(subjects):
        is_own = subjects == subject
        normals = np.flatnonzero(~truth & ~is_own)
        template = normals[matrix[np.ix_(normals, normals)].sum(1).argmin()]
        is_other = ~is_own & (subjects != subjects[template])
        scores[is_own] = matrix[template, is_own]
        calls[is_own] = scores[is_own] >= best_threshold(truth[is_other], matrix[template, is_other])
    return scores, calls


def on_ptb(method: Callable, ptb: Split) -> dict[str, float]:
    matrix, truth = distances(method, ptb.signals, ptb.signals), ptb.targets[:, 0] == 1
    scores, calls = held_out(matrix, truth, ptb.subjects)
    return {
        "PTB best case %": 100 * best_case(matrix, truth, ptb.subjects),
        "PTB held out %": 100 * (calls == truth).mean(),
        "PTB AUC": roc_area(truth, scores),
    }


def published() -> list[dict]:
    settings = replace(ecgtorch.load_model("css-published").preprocessing, guard=False)
    shared = {"preprocessing": settings, "labels": ["abnormal"]}
    ptb, ptbxl, rows = whole_split(PtbDiagnosticData(**shared), "all"), PtbXlData(controls="normal", **shared), []
    train, val = whole_split(ptbxl, "train", 2000), whole_split(ptbxl, "val")
    normals = train.signals[train.targets[:, 0] == 0][:300]
    for name, method in METHODS.items():
        template = normals[[distances(method, normals, normals).sum(1).argmin()]]
        threshold = best_threshold(train.targets[:, 0] == 1, distances(method, train.signals, template)[:, 0])
        start, scores = time.perf_counter(), distances(method, val.signals, template)[:, 0]
        taken, figures = time.perf_counter() - start, binary_metrics(val.targets[:, 0], scores, val.subjects, threshold)
        fold_9 = {
            "fold 9 %": 100 - 100 * figures["error"],
            "fold 9 AUC": figures["auc"],
            "µs a record": 1e6 * taken / len(scores),
        }
        rows.append({"method": name} | on_ptb(method, ptb) | fold_9)
    return rows


def decisions(truth: np.ndarray, calls: np.ndarray) -> dict[str, float]:
    return {
        "unknown %": 100 * np.mean(calls == "unknown"),
        "missed %": 100 * np.mean(calls[truth] == "normal"),
        "false alarms %": 100 * np.mean(calls[~truth] == "abnormal"),
    }


def learned() -> list[dict]:
    model, rows = ecgtorch.load_model("css-screen"), []
    shared = {"preprocessing": model.preprocessing, "labels": ["abnormal"]}
    for name, split in (
        ("fold 9", whole_split(PtbXlData(controls="normal", **shared), "val")),
        ("PTB", whole_split(PtbDiagnosticData(**shared), "all")),
    ):
        truth, scores = split.targets[:, 0] == 1, model.probabilities(split.signals)[:, 0].numpy()
        cases = {f"{name}, shipped thresholds": model.decide(scores)}
        if name == "fold 9":
            half = np.unique(split.subjects, return_inverse=True)[1] % 2 == 0
            first, second = (
                decide(scores, screening_thresholds(truth[x], scores[x], 0.02, 0.05)) for x in (~half, half)
            )
            cases["fold 9, thresholds of the other half"] = np.where(half, first, second)
        area = with_interval(binary_metrics(truth, scores, split.subjects), "auc")
        rows += [{"data": case, "AUC": area} | decisions(truth, calls) for case, calls in cases.items()]
    return rows


def scored(name: str, labels: pd.DataFrame, table: pd.DataFrame) -> dict:
    kept = (table["status"] == "ok").to_numpy()
    truth, table = labels["abnormal"].to_numpy()[kept], table[kept]
    figures = binary_metrics(truth, table["abnormal"].to_numpy(float), labels["subject"].to_numpy()[kept])
    about = {"data": name, "records": len(truth), "abnormal": truth.sum(), "AUC": with_interval(figures, "auc")}
    return about | decisions(truth, table["decision"].to_numpy())


def by_leads_and_template() -> Iterator[dict]:
    model, (labels, records) = ecgtorch.load_model("css-screen"), fold(9)
    labels = labels[labels["normal"] | labels["abnormal"]]
    for name, leads in LEAD_SETS.items():
        yield scored(name, labels, answers(model, [records[row] for row in labels.index], leads))
    templates = labels[labels["normal"]].drop_duplicates("subject")
    own = dict(zip(templates["subject"], templates.index, strict=True))
    later = labels[labels["subject"].isin(own) & ~labels.index.isin(templates.index)]
    for name in ("all twelve", "lead I"):

        def against_own(row: int, leads: tuple[str, ...] = LEAD_SETS[name]) -> pd.DataFrame:
            record, template = (records[x].select(leads) for x in (row, own[later.loc[row, "subject"]]))
            return model.predict(record, reference=template).set_axis([row])

        table = pd.concat(usable(against_own, later.index))
        yield scored(f"own template, {name}", later.loc[table.index], table)
        shipped = answers(model, [records[row] for row in table.index], LEAD_SETS[name])
        yield scored(f"the same records without it, {name}", later.loc[table.index], shipped)


def main() -> None:
    require("ptbdb")
    require("ptb-xl/records100")
    show("One normal template, leads I to III: accuracy, AUC and time", published())
    show("css-screen", learned())
    show("css-screen on fold 9, through predict", by_leads_and_template())


if __name__ == "__main__":
    run(main)
