"""``ecgtorch screen``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEVICE,
    OVERWRITE,
    READING,
    TRUST_CODE,
    ModelName,
    OutFolder,
    Paths,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(DEVICE, READING, TRUST_CODE, OVERWRITE)
def screen(
    run: "Run",
    paths: Paths,
    model: ModelName = "css-screen",
    out: OutFolder = Path("results/screen"),
    reference: Annotated[
        str | None,
        typer.Option(
            "--reference", "--template", metavar="PATH", help="An earlier ECG of the same person, as the template."
        ),
    ] = None,
) -> None:
    """Call recordings normal, abnormal or unknown, and draw where each beat differs from a normal one.

    --model css-published is the screener as Bilous et al. describe it.
    """
    import pandas as pd

    from ecgtorch.console import progress, show_table
    from ecgtorch.inference import Screener
    from ecgtorch.inference.rows import without_unused_columns
    from ecgtorch.inference.wording.summaries import HIDDEN, stream_with_leads
    from ecgtorch.report.pages.screening import screening_page

    screener = run.load(Screener, model)
    records = run.find(paths)
    template = None if reference is None else run.read_one(reference)
    run.claim_results(out, "decisions.csv")
    run.announce()
    pieces = stream_with_leads(screener, progress(records, "Screening"), reference=template, **run.reading)
    with_leads = pd.concat(pieces, ignore_index=True)
    table = without_unused_columns(with_leads.drop(columns=HIDDEN), "record")
    run.account_for(table)
    summaries = screener._wording(has_reference=template is not None).summaries(with_leads)
    show_table(table)
    page = screening_page(screener, model, table, summaries, template, run.read_one)
    run.tell(page.opening)
    run.finish(page, table)
