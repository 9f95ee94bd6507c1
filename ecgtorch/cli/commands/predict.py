"""``ecgtorch predict``."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEFAULT_MODEL,
    DEVICE,
    NO_GUARD,
    OVERWRITE,
    READING,
    TRUST_CODE,
    ModelName,
    Paths,
)
from ecgtorch.errors import EcgError

if TYPE_CHECKING:
    import pandas as pd

    from ecgtorch.cli.runner import Run
    from ecgtorch.inference.wording.summaries import RecordSummary
    from ecgtorch.summary import Summary


_STYLES = ("auto", "words", "table")


@command(DEVICE, READING, TRUST_CODE, NO_GUARD, OVERWRITE)
def predict(
    run: "Run",
    paths: Paths,
    model: ModelName = DEFAULT_MODEL,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv|.parquet", help="Write the table of results here.")
    ] = None,
    page: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a sortable page that links to each record's ECG.")
    ] = None,
    style: Annotated[
        str,
        typer.Option(
            "--print",
            metavar="auto|words|table",
            help="How to print each record. Without --out, auto gives words in a terminal and the table in a pipe.",
        ),
    ] = "auto",
    per: Annotated[
        str,
        typer.Option(
            metavar="auto|record|window|beat",
            help="What a row stands for. With auto, a recording of over five minutes gets a row per window.",
        ),
    ] = "auto",
    reference: Annotated[
        str | None, typer.Option(metavar="PATH", help="The subject's baseline record, for a model that uses one.")
    ] = None,
    covariates: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="For a model that has covariates: the column record, and one for each."),
    ] = None,
    precision: Annotated[
        str, typer.Option(metavar="32|bf16|16|auto", help="The precision in which the network runs.")
    ] = "32",
    workers: Annotated[
        int | None, typer.Option(min=0, help="How many processes read files ahead. By default it follows the cores.")
    ] = None,
) -> None:
    """Score recordings with a model.

    A record that fails gets a row with its reason, and the exit code is then 1. With --out, the same command
    resumes a run that was killed. --model also takes an exported .onnx file. A model of intervals or of beats also
    writes WFDB annotations, to a folder beside --out.
    """
    import pandas as pd

    from ecgtorch.cli.outputs import write_annotations, write_table
    from ecgtorch.cli.resuming import journal_for, score_own_share
    from ecgtorch.console import progress, say
    from ecgtorch.devices import reading_workers
    from ecgtorch.inference import Model
    from ecgtorch.inference.rows import without_unused_columns
    from ecgtorch.inference.wording.summaries import HIDDEN, stream_with_leads
    from ecgtorch.io.long_record import read_lazily
    from ecgtorch.processes import process_count

    _check_flags(out, page, style)
    if process_count() > 1:
        if out is None:
            raise EcgError("several processes need --out")
        run.rank = int(os.environ.get("RANK", 0))
    loaded = run.load(Model, model, precision)
    records = run.find(paths)
    workers = reading_workers(loaded.device) if workers is None else workers
    options = {"per": per, "reference": reference, "covariates": covariates} | run.reading
    # A wrong --per or --covariates is refused before anything is written.
    columns = [*loaded.empty_table(per), *HIDDEN]
    loaded._given(covariates, run.reading["encoding"])
    run.inputs += [str(covariates)] * bool(covariates)
    annotations = out.with_name(f"{out.stem}_annotations") if out is not None and loaded._annotate else None
    if out is not None:
        run.claim_file(out)
    if annotations is not None:
        run.claim(annotations.parent, [annotations.name])
    if page is not None:
        folder = page.with_name(f"{page.stem}_records")
        run.claim(page.parent, [page.name, folder.name])
    run.announce()

    if out is None:
        pieces = stream_with_leads(loaded, progress(records, "Predicting"), workers=workers, **options)
        with_leads = pd.concat(pieces, ignore_index=True)
    else:
        journal = journal_for(out, model, loaded, columns, options)
        score_own_share(loaded, records, journal, workers, options)
        if run.rank:
            return
        with_leads = pd.DataFrame(journal.rows(records), columns=columns)
    table = without_unused_columns(with_leads.drop(columns=HIDDEN), per)
    if out is not None:
        write_table(out, table)
        if annotations is not None:
            write_annotations(annotations, loaded, with_leads)
        journal.remove()

    wording = loaded._wording(has_reference=reference is not None)
    summaries = wording.summaries(with_leads)
    if page is not None:
        from ecgtorch.report.pages.predictions import write_pages

        write_pages(page, folder, model, wording, summaries, partial(read_lazily, **run.reading))
    run.account_for(table)
    _print(run, style, out, table, summaries, wording.of_records(summaries))
    if annotations is not None:
        say(f"Annotations: {annotations}", stderr=True)
    if page is not None:
        say(f"Page: {page}", stderr=True)
    elif len(summaries) > 1 and sys.stderr.isatty():
        say("For a sortable page with each ECG, add --page results.html.", stderr=True)


def _check_flags(out: Path | None, page: Path | None, style: str) -> None:
    from ecgtorch.cli.outputs import check_table_name

    if style not in _STYLES:
        raise EcgError(f"--print must be one of {', '.join(_STYLES)}; got {style!r}")
    if out is not None and out.suffix.lower() == ".html":
        raise EcgError(f"{out}: --out takes a file name that ends in .csv or .parquet; for a page, give --page")
    if out is not None:
        check_table_name(out)
    if page is not None and page.suffix.lower() != ".html":
        raise EcgError(f"{page}: give --page a file name that ends in .html")


def _print(
    run: "Run",
    style: str,
    out: Path | None,
    table: "pd.DataFrame",
    summaries: "list[RecordSummary]",
    overall: "Summary",
) -> None:
    from ecgtorch.console import say, show_table
    from ecgtorch.inference.wording.batches import UNSUPPORTED, tally
    from ecgtorch.summary import Summary, show_records

    # With an output file nothing is printed per record, and a program that reads the output gets the table.
    if style == "auto" and out is None:
        style = "words" if sys.stdout.isatty() else "table"
    if style == "words":
        show_records((summary.record, summary) for summary in summaries)
        run.tell(overall if len(summaries) > 1 else Summary(limits=overall.limits))
        say(tally(table, "scored", out), stderr=True)
        return
    if style == "table":
        show_table(table)
    run.tell(overall)
    unsupported = [UNSUPPORTED] if "unsupported" in table.select_dtypes(exclude="number") else []
    run.conclude(*unsupported, tally(table, "scored", out))
