"""Plots and HTML pages, from plain results. Each plot draws on the matplotlib axes that it is given."""

from ecgtorch.report.classifier_plots import plot_calibration, plot_confusion, plot_learning_curves, plot_roc
from ecgtorch.report.ecg_plots import plot_ecg

__all__ = ["plot_calibration", "plot_confusion", "plot_ecg", "plot_learning_curves", "plot_roc"]
