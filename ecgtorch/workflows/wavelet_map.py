"""``ecgtorch wavelet-map`` and ``ecgtorch wavelet-score``."""

import math
import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch._files import atomic_file, write_csv, write_json
from ecgtorch.errors import EcgError
from ecgtorch.inference.rows import OK
from ecgtorch.io import INDEPENDENT_LEADS, Record, canonical_lead, find_records
from ecgtorch.io.finding import subjects_in
from ecgtorch.io.reading import locate
from ecgtorch.report import plot_roc, plot_wavelet_map
from ecgtorch.report.figure_tables import with_interval
from ecgtorch.report.page import Page
from ecgtorch.studies import Member, WaveletScore, WaveletStudy, map_member, wavelet_map
from ecgtorch.studies.wavelet_score import TIMES
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import BatchRun, Destination
from ecgtorch.workflows.console import say, show_table
from ecgtorch.workflows.outputs import claim_file

_REGIONS_SHOWN = 20
_PROTOCOL = "Each record is scored by regions that other subjects chose. In brackets: 95 % intervals over subjects."
_OTHER_OUTPUTS = {
    "metrics.json": own_files.wavelet_metrics,
    "regions.csv": own_files.regions,
    "score.json": own_files.wavelet_score,
    "map.npz": own_files.wavelet_arrays,
}


def _page(study: WaveletStudy, areas: pd.DataFrame, notes: list[str]) -> Page:
    score, cases = study.score, int(study.scores["case"].sum())
    page = Page("Wavelet map", f"{cases} cases against {len(study.scores) - cases} controls; {score.form} form")
    page.notes(notes)
    page.heading(f"Where the groups differ under {score.wavelet}")
    columns, rows = min(len(score.leads), 4), math.ceil(len(score.leads) / 4)
    with page.figure(
        "Red where the cases are higher, blue where lower. The score uses the outlined regions.", 11, 0.6 + 2.1 * rows
    ) as figure:
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(len(score.leads))]
        meshes = [plot_wavelet_map(ax, study, lead) for ax, lead in zip(axes, score.leads, strict=True)]
        figure.colorbar(meshes[0], ax=axes, label="Signed −log₁₀ p", extend="both")
    page.table(study.regions.head(_REGIONS_SHOWN))
    page.heading("Telling the groups apart")
    page.text(_PROTOCOL)
    page.table(areas)
    with page.figure("ROC of each wavelet's score, and of Bazett's QTc.") as figure:
        ax = figure.subplots()
        for name in study.figures:
            known = study.scores.dropna(subset=name)
            plot_roc(ax, known["case"], known[name], name)
    return page


def run(cases: Sequence[str], controls: Sequence[str], out: Path, reading: dict[str, Any], **options: Any) -> int:
    groups, batch = (
        {True: find_records(cases, reading["encoding"]), False: find_records(controls, reading["encoding"])},
        BatchRun(reading),
    )
    case_files = {os.path.realpath(locate(path)) for path in groups[True]}
    if both := [path for path in groups[False] if os.path.realpath(locate(path)) in case_files]:
        raise EcgError(f"{both[0]}: is among both the cases and the controls")
    destination, subjects = (
        Destination(out, "scores.csv", [*cases, *controls]),
        subjects_in([*cases, *controls], reading["encoding"]),
    )
    leads, is_case = [canonical_lead(lead) for lead in reading["leads"] or ()], set(groups[True])

    def member(record: Record) -> Member:
        if not leads:
            leads.extend([lead for lead in INDEPENDENT_LEADS if record.has(lead)] or record.leads)
        return map_member(record, leads, record.name in is_case, subjects.get(record.name))

    with destination.claim(own_files.group_scores, own_files.wavelet_page, _OTHER_OUTPUTS):
        members = list(batch.map(member, groups[True] + groups[False], "Reading").values())
        return _publish(wavelet_map(members, leads, **options), bool(subjects), destination, batch)


def _publish(study: WaveletStudy, has_subjects: bool, destination: Destination, batch: BatchRun) -> int:
    notes = [] if has_subjects else ["No subjects were given, so each record counts as a subject of its own."]
    notes += ["No region is significant, so the score is zero for every record."] if study.regions.empty else []
    areas = pd.DataFrame(
        {"Score": name, "AUC": with_interval(figures, "auc")} for name, figures in study.figures.items()
    )
    show_table(areas)
    say("\n".join([_PROTOCOL, *notes]))
    write_json(
        destination.folder / "metrics.json", {"figures": study.figures, "notes": notes, "left_out": batch.failures}
    )
    write_csv(destination.folder / "regions.csv", study.regions)
    study.score.save(destination.folder / "score.json")
    maps = {name: values for name, values in study.map._asdict().items() if values is not None}
    with atomic_file(destination.folder / "map.npz") as scratch:
        np.savez(scratch, leads=study.score.leads, frequencies_hz=study.frequencies, times_s=TIMES, **maps)
    return destination.finish(_page(study, areas, notes), study.scores, batch)


def apply(score_file: Path, paths: Sequence[str], out: Path | None, reading: dict[str, Any]) -> int:
    score = WaveletScore.load(score_file / "score.json" if score_file.is_dir() else score_file)
    records, batch = find_records(paths, reading["encoding"]), BatchRun(reading)
    with nullcontext() if out is None else claim_file(out, own_files.wavelet_scores, [*paths, *records]):
        found = batch.map(score, records, "Scoring")
        table = pd.DataFrame(
            {"record": path, "status": batch.failures.get(path, OK), "score": found.get(path)} for path in records
        )
        show_table(table) if out is None else write_csv(out, table)
    say("\n".join([*batch.notes(), f"{len(found)} of {len(records)} records scored"]), stderr=True)
    return len(batch.failures)
