"""How a training went: what it learned from, which epoch was kept, and whether it overfitted."""

from typing import Any, NamedTuple

import pandas as pd

from ecgtorch.data import EcgData
from ecgtorch.english import counted
from ecgtorch.report import plot_learning_curves
from ecgtorch.report.page import Page
from ecgtorch.report.style import GREY

# A loss counts as higher than another by this share of the first training loss, which sets the scale of all of them.
_CLEAR_SHARE = 0.05
# A gap between the losses counts from this ratio on. It is slight or wide from so many of those shares on.
_GAP_RATIO, _SLIGHT_GAP, _WIDE_GAP = 1.5, 2, 6
# The end of a curve is the mean of its last epochs, so that no single one decides. A verdict needs one epoch more.
_LAST_EPOCHS = 3
_FEW_RECORDS = 20


class Choice(NamedTuple):
    """The ``epoch`` whose weights were kept, counted from 1, and the ``figure`` that chose it."""

    epoch: int
    figure: str | None


class Overfitting(NamedTuple):
    """``answer`` is ``"yes"``, ``"a little"``, ``"no"`` or ``"unknown"``, and the ``reason`` is a sentence or two."""

    answer: str
    reason: str
    affects_kept_weights: bool = False


_NONE_HELD_OUT = Overfitting("unknown", "No records were held out, so one cannot tell whether it overfitted.")


def overfitting(history: pd.DataFrame, kept_epoch: int) -> Overfitting:
    """From the losses of each ``epoch``, which the table counts from 0. The ``kept_epoch`` is counted from 1."""
    losses = history.reindex(columns=["epoch", "train_loss", "val_loss"]).dropna()
    if len(losses) <= _LAST_EPOCHS:
        count = counted(len(losses), "epoch")
        return Overfitting("unknown", f"With a validation loss for {count}, one cannot tell whether it overfitted.")
    losses = losses.set_index(losses["epoch"].astype(int) + 1)
    train, val = losses["train_loss"], losses["val_loss"]
    margin, best = _CLEAR_SHARE * abs(train.iloc[0]), int(val.idxmin())
    last_train, last_val = (loss.loc[best + 1 :].iloc[-_LAST_EPOCHS:].mean() for loss in (train, val))
    if last_val > val[best] + margin and last_train < train[best]:
        return Overfitting(
            "yes",
            f"It overfitted after epoch {best}: the validation loss rose from {val[best]:.3g} to {last_val:.3g}, while "
            f"the training loss fell from {train[best]:.3g} to {last_train:.3g}. The kept weights are from "
            f"{'before' if kept_epoch <= best else 'after'} that turn.",
            kept_epoch > best,
        )
    epoch = int(losses.index[abs(losses.index - kept_epoch).argmin()])
    both = f"in epoch {epoch}, the validation loss is {val[epoch]:.3g} and the training loss {train[epoch]:.3g}"
    gap = (val[epoch] - train[epoch]) * (val[epoch] > _GAP_RATIO * train[epoch])
    if gap > _WIDE_GAP * margin:
        return Overfitting("yes", f"It overfitted, and fits its training records far better than others: {both}.", True)
    if gap > _SLIGHT_GAP * margin:
        return Overfitting("a little", f"It overfitted a little, though the validation loss did not rise: {both}.")
    return Overfitting("no", f"The losses show no sign of overfitting: {both}.")


class TrainingSummary:
    """Of one run. Without a ``choice``, the last epoch was kept."""

    def __init__(self, history: pd.DataFrame, data: EcgData, choice: Choice | None) -> None:
        self.history, self.choice = history, choice or Choice(len(history), None)
        self.overfitting = _NONE_HELD_OUT if data.splitting.holds_none_out else overfitting(history, self.choice.epoch)
        self.figures: dict[str, Any] = {
            **data.training_sizes(),
            "kept_epoch": self.choice.epoch,
            "overfitted": self.overfitting.answer,
        }

    def _learned_from(self) -> str:
        records, subjects, examples = (self.figures[name] for name in ("records", "subjects", "examples"))
        whose = f" of {counted(subjects, 'subject')}" if subjects else ""
        further = self.figures.get("further_records", 0)
        more = f", and from {further:,} further records, real or simulated" * bool(further)
        cut = f" They gave {counted(examples, 'example')} for each epoch." * (examples != records)
        return f"The model learned from {counted(records, 'record')}{whose}{more}.{cut}"

    def _kept(self) -> str:
        epoch, figure = self.choice
        kept = f"The weights of epoch {epoch} of {len(self.history)} were kept"
        if figure == "val_loss":
            records = counted(self.figures["validation_records"], "validation record")
            return f"{kept}, since they had the lowest loss on the {records}."
        return (
            f"{kept}, since they had the best {figure}." if figure else f"{kept}, and validation did not choose them."
        )

    @property
    def text(self) -> str:
        if self.history.empty:
            return "The network was not trained, since the run has no epoch."
        is_unsure = self.overfitting.answer != "unknown" and self.figures["validation_records"] < _FEW_RECORDS
        doubt = " With so few validation records, that is unsure." * is_unsure
        return f"{self._learned_from()} {self._kept()} {self.overfitting.reason}{doubt}"

    def add_to(self, page: Page) -> None:
        page.heading("Training")
        page.text(self.text)
        if self.history.empty:
            return
        if self.overfitting.affects_kept_weights:
            page.cautions.append(self.overfitting.reason)
        with page.figure("The loss in each epoch. The dotted line is at the epoch that was kept.") as figure:
            ax = figure.subplots()
            plot_learning_curves(ax, self.history)
            ax.axvline(self.choice.epoch, color=GREY, linestyle=":")
