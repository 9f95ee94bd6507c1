"""``ecgtorch bandwidth``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    OVERWRITE,
    READING,
    OutFolder,
    Paths,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(READING, OVERWRITE)
def bandwidth(
    run: "Run",
    paths: Paths,
    annotations: Annotated[
        str | None,
        typer.Option(metavar="SUFFIX", help="Take the bounds from WFDB annotation files, such as ii in LUDB."),
    ] = None,
    out: OutFolder = Path("results/bandwidth"),
) -> None:
    """Measure the instantaneous bandwidth along the beat."""
    from ecgtorch.beats import delineate
    from ecgtorch.console import say, show_table
    from ecgtorch.files.atomic import write_json
    from ecgtorch.io import Record, read_waves
    from ecgtorch.io.reading import locate
    from ecgtorch.report.pages.studies import bandwidth_page, complexes_compared
    from ecgtorch.studies import RecordPlanes, bandwidth_study, record_planes

    records = run.find(paths)
    folder = run.claim_results(out, "essential.csv", ["bandwidth.json"])

    def planes(record: Record) -> RecordPlanes:
        if annotations is None:
            return record_planes(record, delineate(record.signal, record.fs))
        marks = locate(record.name).with_suffix(f".{annotations.lstrip('.')}")
        waves = read_waves(marks, record.fs)
        return record_planes(record, waves[~(waves.max(axis=1) >= record.signal.shape[-1])])

    found = run.study(planes, records, "Transforming")
    study = bandwidth_study(list(found.values()))
    show_table(study.essential.round(1))
    say(complexes_compared(study))
    page = bandwidth_page(study, len(found), annotations)
    content = {"bandwidths_hz": study.bandwidths, "planes": study.planes, "comparison": study.comparison}
    write_json(folder / "bandwidth.json", content)
    run.finish(page, study.essential)
