"""``ecgtorch report``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEFAULT_MODEL,
    NO_GUARD,
    OVERWRITE,
    READING,
    TRUST_CODE,
    ModelName,
    Species,
    TEnd,
)
from ecgtorch.errors import EcgError

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(READING, TRUST_CODE, NO_GUARD, OVERWRITE)
def report(
    run: "Run",
    path: Annotated[str, typer.Argument(metavar="PATH", help="A recording.")],
    model: ModelName = DEFAULT_MODEL,
    start: Annotated[
        float, typer.Option(metavar="SECONDS", help="Where the ten seconds that it measures begin.")
    ] = 0.0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="The page to write. By default it is named after the recording."),
    ] = None,
    species: Species = None,
    t_end: TEnd = "combined",
) -> None:
    """Show one recording on one page, with its numbers beside it as JSON."""
    from ecgtorch.console import say
    from ecgtorch.files.atomic import write_json
    from ecgtorch.files.ledger import is_empty, is_listed
    from ecgtorch.inference import Model
    from ecgtorch.inference.explaining.examination import check_is_classifier, examine
    from ecgtorch.report.pages.examination import examination_page

    out = out or Path(f"{Path(path).stem}.html")
    if out.suffix.lower() != ".html":
        raise EcgError(f"{out}: give a name that ends in .html")
    usual = out.with_suffix(".json")
    # The usual name may be that of the recording or of its sidecar, which not even --overwrite must cost.
    is_taken = usual.exists() and not is_empty(usual) and not is_listed(usual)
    numbers_file = out.with_suffix(".report.json") if is_taken else usual
    run.claim(out.parent, [out.name, numbers_file.name])
    loaded = run.load(Model, model)
    check_is_classifier(loaded, model)
    found = examine(run.open_one(path), start, loaded, model, run.guard, species=species, t_end=t_end)
    page = examination_page(found, model)
    write_json(numbers_file, {"record": path} | found.numbers())
    page.write(out)
    if numbers_file != usual:
        say(f"{usual} is not known to be from a report and stays as it is, so the numbers are in {numbers_file}")
    page.opening.show()
    say(f"Report: {out}")
