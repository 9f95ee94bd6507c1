"""Plots and HTML pages, from plain results. Each plot draws on the matplotlib axes that it is given."""

from ecgtorch.report.classifier_plots import plot_calibration, plot_confusion, plot_learning_curves, plot_roc
from ecgtorch.report.ecg_plots import plot_ecg
from ecgtorch.report.monitor_plots import plot_episode, plot_monitor
from ecgtorch.report.record_plots import plot_attribution, plot_beat, plot_css, plot_scalogram
from ecgtorch.report.study_plots import (
    plot_bandwidth,
    plot_bandwidth_plane,
    plot_shape_trend,
    plot_wavelet_map,
    plot_waves,
)

__all__ = [
    "plot_attribution",
    "plot_bandwidth",
    "plot_bandwidth_plane",
    "plot_beat",
    "plot_calibration",
    "plot_confusion",
    "plot_css",
    "plot_ecg",
    "plot_episode",
    "plot_learning_curves",
    "plot_monitor",
    "plot_roc",
    "plot_scalogram",
    "plot_shape_trend",
    "plot_wavelet_map",
    "plot_waves",
]
