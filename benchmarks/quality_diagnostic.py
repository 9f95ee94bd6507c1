"""The diagnostic model on fold 9: under other recorders, at both rates, and view by view."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import torch

import ecgtorch
import ecgtorch.functional as F
from ecgtorch.data import PtbXlData
from ecgtorch.data.databases.annotated import recorded_noise
from ecgtorch.inference import Model
from ecgtorch.metrics.scores import class_metrics, roc_area
from ecgtorch.report.figure_tables import with_interval

from common import run, show
from databases import require, subset
from prepared import Split, whole_split


def areas(targets: np.ndarray, scores: np.ndarray) -> dict[str, str]:
    each = [roc_area(*pair) for pair in zip(targets.T, scores.T, strict=True)]
    return {"superclass macro": f"{np.mean(each[:5]):.4f}", "ischemia": f"{each[5]:.3f}", "long_qt": f"{each[6]:.3f}"}


def changed(x: torch.Tensor) -> Iterator[tuple[str, torch.Tensor]]:
    yield "as recorded", x
    yield from ((f"gain {gain}", gain * x) for gain in (0.7, 1.4))
    yield "band-pass 0.67–25 Hz", F.bandpass(x, 100, 0.67, 25)
    generator = torch.Generator().manual_seed(0)
    for kind, record in recorded_noise(None, "test").items():
        pieces = record.resample(100).signal[0].unfold(0, x.shape[-1], 37)
        noise = pieces[torch.randint(len(pieces), x.shape[:2], generator=generator)]
        yield f"{kind} noise at 12 dB", F.lynn_highpass(x + noise * (x.std(-1) / noise.std(-1) / 4)[..., None], 100)


def both_rates() -> None:
    model, names = ecgtorch.load_model("diagnostic"), subset("ptb-xl-500")
    # The listed records are all among the first thousand, which share a folder.
    fast_folder, slow_folder = require("ptb-xl/records500") / "00000", require("ptb-xl/records100") / "00000"
    fast = [ecgtorch.read(fast_folder / name) for name in names]
    slow = [ecgtorch.read(slow_folder / name.replace("_hr", "_lr")) for name in names]
    first, second = (model.predict(records)[model.labels].to_numpy() for records in (fast, slow))
    thresholds = [model.bundle.thresholds[label]["default"] for label in model.labels]
    flips = int(((first >= thresholds) != (second >= thresholds)).sum())
    row = {"records": len(fast), "largest difference": np.abs(first - second).max(), "decisions that differ": flips}
    show("500 Hz against 100 Hz", [row])


@torch.no_grad()
def by_view(model: Model, split: Split) -> Iterator[dict]:
    logits = torch.cat([model.network.view_logits(part) for part in split.signals.split(128)], 1)[..., :7].numpy()
    names = list(model.network.views)
    sets = [[k] for k in range(len(names))] + [
        [0, *rest] for n in range(1, len(names)) for rest in combinations(range(1, len(names)), n)
    ]
    return ({"views": " + ".join(names[k] for k in own)} | areas(split.targets, logits[own].mean(0)) for own in sets)


def fold_9(ablation: str | None) -> None:
    require("ptb-xl/records100")
    require("nstdb")
    model = ecgtorch.load_model("diagnostic")
    split = whole_split(PtbXlData(preprocessing=replace(model.preprocessing, guard=False), labels=model.labels), "val")
    scores = model.probabilities(split.signals).numpy()
    each, _ = class_metrics(split.targets, scores, scores >= 0.5, split.subjects)
    _, macro = class_metrics(split.targets[:, :5], scores[:, :5], scores[:, :5] >= 0.5, split.subjects)
    rows = (
        {"label": label, "positives": figures["positives"], "AUC": with_interval(figures, "auc")}
        for label, figures in zip(model.labels, each, strict=True)
    )
    show(f"Fold 9; the superclass macro AUC is {with_interval(macro, 'auc')}", rows)
    show(
        "AUC",
        ({"input": name} | areas(split.targets, model.probabilities(x).numpy()) for name, x in changed(split.signals)),
    )
    show("The shipped model's views", by_view(model, split))
    if ablation:
        show("Ablation", by_view(ecgtorch.load_model(ablation), split))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ablation", nargs="?", help="the output_dir of: ecgtorch train experiment=diagnostic_ablation")
    run(partial(fold_9, parser.parse_args().ablation), both_rates)
