"""``ecgtorch bandwidth``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgtorch.beats import delineate
from ecgtorch.cli.commands.batch import BatchRun, Destination
from ecgtorch.console import say, show_table
from ecgtorch.files.atomic import write_json
from ecgtorch.io import Record, find_records, read_waves
from ecgtorch.io.reading import locate
from ecgtorch.report.study_pages import bandwidth_page, complexes_compared
from ecgtorch.studies import RecordPlanes, bandwidth_study, record_planes


def run(paths: Sequence[str], annotations: str | None, out: Path, reading: dict[str, Any]) -> int:
    records = find_records(paths, reading["encoding"])
    destination = Destination(out, "essential.csv", [*paths, *records])
    with destination.claim(["bandwidth.json"]):
        return _study(records, annotations, destination, BatchRun(reading))


def _study(records: list[str], annotations: str | None, destination: Destination, batch: BatchRun) -> int:
    def planes(record: Record) -> RecordPlanes:
        if annotations is None:
            return record_planes(record, delineate(record.signal, record.fs))
        marks = locate(record.name).with_suffix(f".{annotations.lstrip('.')}")
        return record_planes(record, read_waves(marks, record.fs))

    found = batch.study(planes, records, "Transforming")
    study = bandwidth_study(list(found.values()))
    show_table(study.essential.round(1))
    say(complexes_compared(study))
    page = bandwidth_page(study, len(found), annotations)
    content = {"bandwidths_hz": study.bandwidths, "planes": study.planes, "comparison": study.comparison}
    write_json(destination.folder / "bandwidth.json", content)
    return destination.finish(page, study.essential, batch)
