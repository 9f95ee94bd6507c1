"""Plots that judge a model against the truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ecgtorch.metrics.scores import roc_area, roc_curve
from ecgtorch.report.style import GREY


def _diagonal(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.plot([0, 1], [0, 1], ":", color=GREY, linewidth=0.8)
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))


def plot_learning_curves(ax: Axes, history: pd.DataFrame) -> None:
    """Draw the columns ``train_loss`` and ``val_loss`` of a table against its column ``epoch``."""
    for column, name in (("train_loss", "Training"), ("val_loss", "Validation")):
        if column in history:
            rows = history.dropna(subset=column)
            ax.plot(rows["epoch"] + 1, rows[column], marker="." if len(rows) < 40 else "", label=name)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Epoch", ylabel="Loss")
    ax.legend()


def plot_roc(ax: Axes, truth: Any, scores: Any, label: str = "") -> None:
    """Draw the ROC curve of ``scores`` against the yes-or-no ``truth``, with its area in the legend."""
    false_rate, sensitivity, _ = roc_curve(truth, scores)
    ax.plot(false_rate, sensitivity, linewidth=1.3, label=f"{label} (AUC {roc_area(truth, scores):.3f})".strip())
    _diagonal(ax, "1 − specificity", "Sensitivity")
    ax.legend(loc="lower right")


def plot_calibration(ax: Axes, truth: Any, probabilities: Any, label: str = "") -> None:
    """Draw the observed share of positives against the predicted probability.

    There is a point for each tenth of the probability scale that holds at least five records.
    """
    table = pd.DataFrame({"truth": np.asarray(truth, float), "probability": np.asarray(probabilities)})
    bins = table.groupby((table["probability"] * 10).clip(upper=9).astype(int))
    means = bins.mean()[bins.size() >= 5]
    ax.plot(means["probability"], means["truth"], "o-", markersize=3, linewidth=1, label=label or None)
    _diagonal(ax, "Predicted probability", "Observed share of positives")
    if label:
        ax.legend(loc="upper left")


def plot_confusion(
    ax: Axes, truth: Any, decisions: Any, label: str = "", classes: Sequence[str] = ("no", "yes")
) -> None:
    """Draw the counts of true against predicted classes, which are given as indices into ``classes``."""
    size = len(classes)
    counts = np.bincount(size * np.asarray(truth, int) + np.asarray(decisions, int), minlength=size**2)
    counts = counts.reshape(size, size)
    shares = counts / counts.sum(1, keepdims=True).clip(1)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1.2)
    for (row, column), count in np.ndenumerate(counts):
        ax.text(column, row, str(count), ha="center", va="center", color="white" if shares[row, column] > 0.7 else "k")
    ax.set_xticks(range(size), classes, rotation=90 if sum(map(len, classes)) > 30 else 0)
    ax.set_yticks(range(size), classes)
    ax.set(xlabel="Predicted", ylabel="True", title=label)


def plot_regression(ax: Axes, truth: Any, values: Any, label: str = "") -> None:
    """Draw predicted against true values, with the line on which they are equal."""
    ax.scatter(truth, values, s=9, alpha=min(1.0, 0.1 + 100 / max(len(truth), 1)), linewidths=0)
    low = min(ax.get_xlim()[0], ax.get_ylim()[0])
    high = max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot([low, high], [low, high], ":", color=GREY, linewidth=0.8)
    ax.set(xlabel=f"True {label}".strip(), ylabel=f"Predicted {label}".strip(), xlim=(low, high), ylim=(low, high))


def plot_errors(ax: Axes, truth: Any, values: Any, label: str = "") -> None:
    """Draw how the errors of predicted values are spread."""
    ax.hist(np.asarray(values) - np.asarray(truth), bins=int(np.clip(np.sqrt(len(truth)), 5, 40)))
    ax.axvline(0, linestyle=":", color=GREY, linewidth=0.8)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=f"Predicted minus true {label}".strip(), ylabel="Records")


def plot_shares(ax: Axes, marked: Any, found: Any, label: str = "") -> None:
    """Draw the share of each record's time that a model reports against the share that is marked."""
    ax.scatter(marked, found, s=14, alpha=0.7, linewidths=0, label=label or None)
    _diagonal(ax, "Marked share of the time", "Found share of the time")
    if label:
        ax.legend(loc="upper left")


def plot_survival(ax: Axes, times: Any, risks: Any, label: str = "") -> None:
    """Draw a Kaplan–Meier curve for each third of the ``risks``. A time is negative where it is censored."""
    from scipy.stats import CensoredData, ecdf

    groups = np.array_split(np.asarray(times, float)[np.argsort(risks)], 3)
    for name, own in zip(("Low", "Middle", "High"), groups, strict=True):
        if len(own):
            curve = ecdf(CensoredData.right_censored(np.abs(own), own < 0)).sf
            ax.step([0, *curve.quantiles], [1, *curve.probabilities], where="post", label=f"{name} risk")
    ax.set(xlabel="Time", ylabel=f"Share without {label or 'the event'}", ylim=(-0.02, 1.02))
    ax.legend(loc="lower left")
