"""The published screener beside DTW and correlation on the same beats, and the learned screener."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

import ecgtorch
import ecgtorch.functional as F
from ecgtorch.data import PtbDiagnosticData, PtbXlData
from ecgtorch.metrics.calibration import decide, screening_thresholds
from ecgtorch.metrics.scores import binary_metrics, roc_area, roc_curve
from ecgtorch.report.figure_tables import with_interval

from common import show
from prepared import whole_split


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


def on_ptb(matrix: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """With the template and threshold chosen on the scored records, as in the paper; then leaving each one out."""
    normals, subjects, flattered, held_out = np.flatnonzero(~truth), np.arange(len(truth)), [], np.zeros(len(truth))
    for template in normals:
        scores, others = np.delete(matrix[template], template), np.delete(truth, template)
        flattered.append(((scores >= best_threshold(others, scores)) == others).mean())
    calls = np.zeros(len(truth), bool)
    for subject in subjects:
        known = normals[normals != subject]
        template = known[matrix[np.ix_(known, known)].sum(1).argmin()]
        rest, held_out[subject] = subjects[(subjects != subject) & (subjects != template)], matrix[template, subject]
        calls[subject] = held_out[subject] >= best_threshold(truth[rest], matrix[template, rest])
    return {
        "PTB best case %": 100 * max(flattered),
        "PTB held out %": 100 * (calls == truth).mean(),
        "PTB AUC": roc_area(truth, held_out),
    }


def published() -> list[dict]:
    shared = {"preprocessing": ecgtorch.load_model("css-published").preprocessing, "labels": ["abnormal"]}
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
        rows.append(
            {"method": name} | on_ptb(distances(method, ptb.signals, ptb.signals), ptb.targets[:, 0] == 1) | fold_9
        )
    return rows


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
        for case, calls in cases.items():
            shares = {
                "unknown %": calls == "unknown",
                "missed %": calls[truth] == "normal",
                "false alarms %": calls[~truth] == "abnormal",
            }
            rows.append({"data": case, "AUC": area} | {key: 100 * share.mean() for key, share in shares.items()})
    return rows


if __name__ == "__main__":
    show("One normal template, leads I to III: accuracy, AUC and time", published())
    show("css-screen", learned())
