"""Nearest-neighbour classification of fold 9 median beats under each distance, among the same training beats."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch

import ecgtorch
import ecgtorch.functional as F
from ecgtorch.data import PtbXlData
from ecgtorch.io import INDEPENDENT_LEADS

from common import run, show
from databases import require
from prepared import whole_split
from quality_screening import css

LIBRARY = 4000


def per_lead(distance: Callable, x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    return sum(distance(x[:, lead], y[:, lead]) for lead in range(x.shape[1]))


def dtw(x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    return F.pairwise(partial(F.soft_dtw, gamma=0, band=8), x.mT.contiguous(), y.mT.contiguous())


def tasks(targets: np.ndarray) -> dict[str, np.ndarray]:
    """Each record's class in each task, or −1 where it takes no part."""
    classes, ischemic = targets[:, :5], targets[:, 5] == 1
    single = np.where(classes.sum(1) == 1, classes.argmax(1), -1)
    return {"ischemia": np.where(ischemic, 1, np.where(single == 0, 0, -1)), "superclass": single}


def error(matrix: torch.Tensor, own: np.ndarray, known: np.ndarray, count: int) -> float:
    nearest = matrix[own >= 0][:, known >= 0].topk(count, largest=False).indices
    # Ties go to the nearer neighbour.
    votes = np.eye(5)[known[known >= 0][nearest]] * (1 - 1e-3 * np.arange(count))[:, None]
    return 100 * (votes.sum(1).argmax(1) != own[own >= 0]).mean()


def main() -> None:
    require("ptb-xl/records100")
    model = ecgtorch.load_model("shape-metric")
    data = PtbXlData(preprocessing=model.preprocessing, labels=model.labels)
    library, queries = whole_split(data, "train", LIBRARY), whole_split(data, "val")
    rows = [model.preprocessing.leads.index(lead) for lead in INDEPENDENT_LEADS]
    x, y = queries.signals[:, rows], library.signals[:, rows]
    matrices = {
        "Euclidean": torch.cdist(x.flatten(1), y.flatten(1)),
        "DTW": dtw(x, y),
        "CSS": per_lead(css, x, y),
        "DFM": per_lead(lambda a, b: F.dfm_1d_matrix(a, b, 1.0)[0].nan_to_num(1), x, y),
        "shape-metric": model.distances(queries.signals, library.signals),
    }
    own, known = tasks(queries.targets), tasks(library.targets)
    table = (
        {"distance": name}
        | {f"{task}, k={k}": error(matrix, own[task], known[task], k) for task in own for k in (1, 15)}
        for name, matrix in matrices.items()
    )
    show(
        f"Error % among {LIBRARY} training beats; records scored: { {k: int((v >= 0).sum()) for k, v in own.items()} }",
        table,
    )


if __name__ == "__main__":
    run(main)
