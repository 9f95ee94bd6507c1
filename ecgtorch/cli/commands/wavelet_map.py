"""``ecgtorch wavelet-map`` and ``ecgtorch wavelet-score``."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgtorch.cli.commands.batch import BatchRun, Destination
from ecgtorch.console import say, show_table
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import atomic_file, write_csv, write_json
from ecgtorch.files.claims import claim_file
from ecgtorch.inference.rows import OK
from ecgtorch.io import INDEPENDENT_LEADS, Record, canonical_lead, find_records
from ecgtorch.io.finding import subjects_in
from ecgtorch.io.reading import locate
from ecgtorch.report.figure_tables import with_interval
from ecgtorch.report.study_pages import PROTOCOL, wavelet_page
from ecgtorch.studies import Member, WaveletScore, WaveletStudy, map_member, wavelet_map
from ecgtorch.studies.wavelet_score import TIMES

_OTHER_OUTPUTS = ("metrics.json", "regions.csv", "score.json", "map.npz")


def run(cases: Sequence[str], controls: Sequence[str], out: Path, reading: dict[str, Any], **options: Any) -> int:
    encoding = reading["encoding"]
    case_records = find_records(cases, encoding)
    control_records = find_records(controls, encoding)
    case_files = {os.path.realpath(locate(path)) for path in case_records}
    in_both = [path for path in control_records if os.path.realpath(locate(path)) in case_files]
    if in_both:
        raise EcgError(f"{in_both[0]}: is among both the cases and the controls")
    destination = Destination(out, "scores.csv", [*cases, *controls])
    subjects = subjects_in([*cases, *controls], encoding)
    leads = [canonical_lead(lead) for lead in reading["leads"] or ()]
    is_case, batch = set(case_records), BatchRun(reading)

    def member(record: Record) -> Member:
        if not leads:
            leads.extend([lead for lead in INDEPENDENT_LEADS if record.has(lead)] or record.leads)
        return map_member(record, leads, record.name in is_case, subjects.get(record.name))

    with destination.claim(_OTHER_OUTPUTS):
        members = list(batch.study(member, case_records + control_records, "Reading").values())
        return _publish(wavelet_map(members, leads, **options), bool(subjects), destination, batch)


def _publish(study: WaveletStudy, has_subjects: bool, destination: Destination, batch: BatchRun) -> int:
    notes = [] if has_subjects else ["No subjects were given, so each record counts as a subject of its own."]
    notes += ["No region is significant, so the score is zero for every record."] if study.regions.empty else []
    areas = pd.DataFrame(
        {"Score": name, "AUC": with_interval(figures, "auc")} for name, figures in study.figures.items()
    )
    show_table(areas)
    say("\n".join([PROTOCOL, *notes]))
    write_json(
        destination.folder / "metrics.json", {"figures": study.figures, "notes": notes, "left_out": batch.failures}
    )
    write_csv(destination.folder / "regions.csv", study.regions)
    study.score.save(destination.folder / "score.json")
    maps = {name: values for name, values in study.map._asdict().items() if values is not None}
    with atomic_file(destination.folder / "map.npz") as scratch:
        np.savez(scratch, leads=study.score.leads, frequencies_hz=study.frequencies, times_s=TIMES, **maps)
    return destination.finish(wavelet_page(study, areas, notes), study.scores, batch)


def apply(score_file: Path, paths: Sequence[str], out: Path | None, reading: dict[str, Any]) -> int:
    score = WaveletScore.load(score_file / "score.json" if score_file.is_dir() else score_file)
    records = find_records(paths, reading["encoding"])
    batch = BatchRun(reading)
    with nullcontext() if out is None else claim_file(out, [*paths, *records]):
        found = batch.study(score, records, "Scoring")
        table = pd.DataFrame(
            {"record": path, "status": batch.failures.get(path, OK), "score": found.get(path)} for path in records
        )
        if batch.doubts:
            table["note"] = [batch.doubts.get(path, "") for path in records]
        show_table(table) if out is None else write_csv(out, table)
    say("\n".join([*batch.notes(), f"{len(found)} of {len(records)} records scored"]), stderr=True)
    return len(batch.failures)
