"""The pages of the wavelet map, the shape trend and the bandwidth study."""

import math
from pathlib import Path

import pandas as pd

from ecgtorch.english import counted
from ecgtorch.report.classifier_plots import plot_roc
from ecgtorch.report.figure_tables import with_interval
from ecgtorch.report.page import Page
from ecgtorch.report.study_plots import (
    plot_bandwidth,
    plot_bandwidth_plane,
    plot_shape_trend,
    plot_wavelet_map,
    plot_waves,
)
from ecgtorch.studies import BandwidthStudy, ShapeTrend, WaveletStudy
from ecgtorch.studies.bandwidth import WAVES

PROTOCOL = "Each record is scored by regions that were found in other subjects. The brackets hold 95 % intervals."
_REGIONS_SHOWN, _MAPS_IN_A_ROW = 20, 4
_REGION_HEADINGS = {
    "lead": "Lead",
    "change": "In the cases",
    "from_ms": "From (ms after R)",
    "to_ms": "To (ms after R)",
    "low_hz": "From (Hz)",
    "high_hz": "To (Hz)",
    "cells": "Size (cells)",
    "smallest_p": "Smallest p",
}
_DISTANCE_NAMES = {
    "1d": "Shape δ",
    "1d_alpha1": "Shape and width δ",
    "2d": "Shape Γ",
    "2d_alpha1": "Shape and width Γ",
    "learned": "Learned distance",
}
_DISTANCE_CAPTIONS = {
    "1d": "The change of the wave's shape (δ), after allowing for its width.",
    "1d_alpha1": "The change of the wave's shape and width together (δ with α held at 1).",
    "2d": "The change of the shape of its spectrogram (Γ), after allowing for its width.",
    "2d_alpha1": "The change of its spectrogram's shape and width together (Γ with α held at 1).",
    "learned": "The change of the whole beat, by the learned shape distance.",
}
_TREND_TERMS = {
    "δ (delta)": "The distance between the shapes of two waves. It has no unit, and is 0 for equal shapes of any size.",
    "Γ (gamma)": "The same kind of distance between the waves' spectrograms, which show frequency against time.",
    "α (alpha)": "The wave's width over that of the first record. It is 1 if unchanged, and 1.2 if a fifth wider.",
    "Noise threshold": "The distance that noise alone exceeds one time in twenty. The usual range lies under it.",
}
_CLASS_TERMS = {
    "Members, centres": "The records by their numbers in the table above. A bar divides one class from the next.",
    "Separation": "The distance between two classes over the sum of their radii. Over 1, they lie apart.",
}
_ESSENTIAL_HEADINGS = {
    "part": "Part of the beat",
    "records": "Records",
    "samples": "Samples at 500 Hz",
    "essential": "Samples needed",
    "percent": "Needed (%)",
    "paper_percent": "Needed in the paper (%)",
}
_PARTS = {
    "P": "the P wave",
    "QRS": "the QRS complex",
    "T": "the T wave",
    "SV": "complexes after a P wave (supraventricular)",
    "V": "complexes without a P wave (ventricular)",
}


def _wavelet_finding(study: WaveletStudy) -> str:
    if study.regions.empty:
        return "The cases do not differ significantly from the controls at any time or frequency of the beat."
    largest = study.regions.iloc[0]
    areas = {name: figures["auc"] for name, figures in study.figures.items()}
    return (
        f"The cases differ from the controls in {counted(len(study.regions), 'region')} of time and frequency. The "
        f"largest is in lead {largest['lead']}, from {largest['from_ms']:.0f} to {largest['to_ms']:.0f} ms after R. "
        f"A score from such regions tells the groups apart with an AUC of {areas[study.score.wavelet]:.2f}, where the "
        f"corrected QT interval gives {areas['QTc']:.2f}."
    )


def wavelet_areas(study: WaveletStudy) -> pd.DataFrame:
    return pd.DataFrame(
        {"Score": name, "AUC": with_interval(figures, "auc")} for name, figures in study.figures.items()
    )


def wavelet_page(study: WaveletStudy, has_subjects: bool) -> Page:
    score, cases = study.score, int(study.scores["case"].sum())
    groups = f"{counted(cases, 'case')} against {counted(len(study.scores) - cases, 'control')}"
    subtitle = f"{groups}, with the wavelet {score.wavelet} and the {score.form} form of the method."
    page = Page("Wavelet map", subtitle, _wavelet_finding(study))
    if not has_subjects:
        page.cautions.append("No subjects were given, so each record counts as a subject of its own.")
    if study.regions.empty:
        page.cautions.append("No region is significant, so the score is zero for every record.")
    page.heading("Where the groups differ")
    columns = min(len(score.leads), _MAPS_IN_A_ROW)
    rows = math.ceil(len(score.leads) / _MAPS_IN_A_ROW)
    caption = (
        "Red is where the cases are higher, and blue where they are lower. The darker the colour, the smaller the "
        "p-value: 3 on the scale is p = 0.001. The score uses the outlined regions."
    )
    with page.figure(caption, 11, 0.6 + 2.1 * rows) as figure:
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(len(score.leads))]
        meshes = [plot_wavelet_map(ax, study, lead) for ax, lead in zip(axes, score.leads, strict=True)]
        figure.colorbar(meshes[0], ax=axes, label="Signed −log₁₀ p", extend="both")
    if len(study.regions):
        page.table(study.regions.head(_REGIONS_SHOWN).rename(columns=_REGION_HEADINGS))
    page.heading("Telling the groups apart")
    page.text(PROTOCOL)
    page.table(wavelet_areas(study))
    page.terms({"AUC": "The chance that a case scores higher than a control. Guessing gives 0.5, and 1 is perfect."})
    with page.figure("Sensitivity against false alarms, for each wavelet's score and for Bazett's QTc.") as figure:
        ax = figure.subplots()
        for name in study.figures:
            known = study.scores.dropna(subset=name)
            plot_roc(ax, known["case"], known[name], name)
    return page


def _trend_finding(trend: ShapeTrend, wave: str, has_times: bool) -> str:
    later = trend.curves[trend.curves.duplicated("arm")]
    if later.empty:
        return "No arm has a second record, so there is no change to follow."
    changed = later[later["1d"] > trend.thresholds["1d"]]
    if changed.empty:
        return f"In none of {counted(len(later), 'later record')} does the {wave} wave's shape change more than noise."
    most = changed.loc[changed["1d"].idxmax()]
    when = f"at {most['time']:g} h in the arm {most['arm']}" if has_times else f"in {Path(most['record']).name}"
    return (
        f"In {len(changed)} of {counted(len(later), 'later record')}, the shape of the {wave} wave differs from that "
        f"in the first record by more than noise would explain. It differs most {when}, where the wave is "
        f"{most['alpha']:.2f} times as wide."
    )


def trend_page(trend: ShapeTrend, wave: str, has_times: bool) -> Page:
    subtitle = f"The {wave} wave of {len(trend.curves)} records."
    page = Page("Shape trend", subtitle, _trend_finding(trend, wave, has_times))
    page.heading("Distance from the first record of each arm")
    page.terms(_TREND_TERMS)
    for method in trend.curves.filter(_DISTANCE_CAPTIONS).columns:
        with page.figure(_DISTANCE_CAPTIONS[method]) as figure:
            ax = figure.subplots()
            plot_shape_trend(ax, trend.curves, method, trend.thresholds.get(method))
            ax.set_xlabel("Time (h)" if has_times else "Record")
            ax.locator_params("x", integer=True)
    with page.figure("The waves themselves. The first is black, and later ones are lighter.") as figure:
        plot_waves(figure.subplots(), trend.waves)
    table = trend.curves.assign(record=[Path(path).name for path in trend.curves["record"]])
    table.insert(0, "Number", table.index + 1)
    if not has_times:
        table = table.drop(columns=["arm", "time"])
    headings = {"record": "Record", "arm": "Arm", "time": "Time (h)", "qt_ms": "QT (ms)", "alpha": "Width ratio α"}
    page.table(table.rename(columns=headings | _DISTANCE_NAMES))
    if len(trend.clusters):
        page.heading("Classes of similar shape")
        page.text("Under each distance, k-means sorts the waves into two classes and into three.")
        classes = trend.clusters.replace({"method": _DISTANCE_NAMES})
        separations = {name: f"Separation of {name[1]} and {name[2]}" for name in ("s12", "s13", "s23")}
        page.table(classes.rename(columns=lambda name: separations.get(name, name.capitalize())))
        page.terms(_CLASS_TERMS)
    return page


def complexes_compared(study: BandwidthStudy) -> str:
    sides = "{ventricular} records have complexes without a P wave, and {supraventricular} have complexes with one."
    test = (
        "{different} of {coefficients} coefficients differ between them (Kolmogorov–Smirnov, p < 0.05); "
        "{different_in_one_bandwidth} of those lie in one side's bandwidth alone, and so would matter to a coder."
    )
    if "different" not in study.comparison:
        test = "That is too few to compare."
    return f"{sides} {test}".format_map(study.comparison)


def _add_planes(page: Page, study: BandwidthStudy, names: list[str]) -> None:
    for name in names:
        if name in study.planes:
            with page.figure(f"The mean energy of {_PARTS[name]}. The line is its bandwidth.") as figure:
                figure.colorbar(plot_bandwidth_plane(figure.subplots(), study, name), label="log₁₀ share of the energy")


def bandwidth_page(study: BandwidthStudy, records: int, annotations: str | None) -> Page:
    source = f"the annotation files .{annotations.lstrip('.')}" if annotations else "the delineator"
    finding = (
        f"A beat needs {study.essential['percent'].iloc[-1]:.0f}% of its samples at 500 Hz, if each instant is sampled "
        "just fast enough to keep 95% of its energy."
    )
    page = Page("Instantaneous bandwidth", f"{counted(records, 'record')}, with wave bounds from {source}.", finding)
    page.heading("The samples that each part needs")
    page.table(study.essential.rename(columns=_ESSENTIAL_HEADINGS))
    with page.figure(
        "The bandwidth along the beat: the frequency under which 95% of the energy lies.", 11, 2.6
    ) as figure:
        plot_bandwidth(figure.subplots(), study)
    page.heading("Energy by time and frequency")
    _add_planes(page, study, list(WAVES))
    page.heading("Supraventricular and ventricular complexes")
    page.text(complexes_compared(study))
    _add_planes(page, study, ["SV", "V"])
    return page
