"""``ecgtorch bandwidth``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgtorch._files import write_json
from ecgtorch.beats import delineate
from ecgtorch.io import Record, find_records, read_waves
from ecgtorch.io.reading import locate
from ecgtorch.report import plot_bandwidth, plot_bandwidth_plane
from ecgtorch.report.page import Page
from ecgtorch.studies import RecordPlanes, bandwidth_study, record_planes
from ecgtorch.studies.bandwidth import WAVES
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import BatchRun, Destination
from ecgtorch.workflows.console import say, show_table

_SIDES = "{ventricular} records have complexes without a P wave, and {supraventricular} have complexes with one."
_TEST = (
    "{different} of {coefficients} coefficients differ between them (Kolmogorov–Smirnov, p < 0.05); "
    "{different_in_one_bandwidth} of those lie in one side's bandwidth alone, and so would matter to a coder."
)


def run(paths: Sequence[str], annotations: str | None, out: Path, reading: dict[str, Any]) -> int:
    records = find_records(paths, reading["encoding"])
    destination = Destination(out, "essential.csv", [*paths, *records])
    others = {"bandwidth.json": own_files.bandwidths}
    with destination.claim(own_files.essential_samples, own_files.bandwidth_page, others):
        return _study(records, annotations, destination, BatchRun(reading))


def _study(records: list[str], annotations: str | None, destination: Destination, batch: BatchRun) -> int:
    def planes(record: Record) -> RecordPlanes:
        if annotations is None:
            return record_planes(record, delineate(record.signal, record.fs))
        return record_planes(record, read_waves(locate(record.name).with_suffix(f".{annotations.lstrip('.')}")))

    found = batch.map(planes, records, "Transforming")
    study = bandwidth_study(list(found.values()))
    test = _TEST if "different" in study.comparison else "That is too few to compare."
    verdict = f"{_SIDES} {test}".format_map(study.comparison)
    show_table(study.essential.round(1))
    say(verdict)
    page = Page("Instantaneous bandwidth", f"{len(found)} records, with bounds from {annotations or 'the delineator'}")
    page.heading("Essential samples at 500 Hz")
    page.table(study.essential)
    with page.figure("The bandwidth that keeps 95 % of each instant's energy.", 11, 2.6) as figure:
        plot_bandwidth(figure.subplots(), study)
    for heading, names in (("Mean planes", WAVES), ("Supraventricular and ventricular complexes", ("SV", "V"))):
        page.heading(heading)
        for name in (name for name in names if name in study.planes):
            with page.figure(f"{name}: the line is its bandwidth.") as figure:
                figure.colorbar(plot_bandwidth_plane(figure.subplots(), study, name), label="log₁₀ share of the energy")
    page.text(verdict)
    content = {"bandwidths_hz": study.bandwidths, "planes": study.planes, "comparison": study.comparison}
    write_json(destination.folder / "bandwidth.json", content)
    return destination.finish(page, study.essential, batch)
