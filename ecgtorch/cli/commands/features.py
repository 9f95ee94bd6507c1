"""``ecgtorch features``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEVICE,
    NO_GUARD,
    OVERWRITE,
    READING,
    TRUST_CODE,
    Paths,
    Species,
    TEnd,
    names,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(DEVICE, READING, TRUST_CODE, NO_GUARD, OVERWRITE)
def features(
    run: "Run",
    paths: Paths,
    out: Annotated[Path, typer.Option(metavar="FILE.csv|.parquet", help="Write the table here.")],
    per: Annotated[str, typer.Option(metavar="record|beat", help="What a row stands for.")] = "record",
    model: Annotated[str | None, typer.Option(metavar="NAME_OR_FOLDER", help="Add this model's embedding.")] = None,
    pair: Annotated[
        str | None,
        typer.Option(metavar="X,Y", help="Leads of the coherence and cumulants; by default V5,II, or the first two."),
    ] = None,
    species: Species = None,
    t_end: TEnd = "combined",
) -> None:
    """Measure recordings into one table, such as for scikit-learn.

    It has intervals, ST and T levels, heart-rate variability, coherence and cumulants. A record that fails gets a
    row with its reason, and the exit code is then 1.
    """
    from ecgtorch.cli.outputs import check_table_name, write_table
    from ecgtorch.console import progress
    from ecgtorch.devices import reading_workers
    from ecgtorch.inference import Model, extract_features
    from ecgtorch.inference.wording.batches import tally

    check_table_name(out)
    device, records = run.runtime.device, run.find(paths)
    run.claim_file(out)
    loaded = None if model is None else run.load(Model, model)
    run.announce()
    options: dict[str, Any] = {"per": per, "pair": names(pair), "species": species, "t_end": t_end, "guard": run.guard}
    options |= run.reading
    table = extract_features(
        progress(records, "Measuring"), model=loaded, device=device, workers=reading_workers(device), **options
    )
    write_table(out, table)
    run.account_for(table)
    run.conclude(f"{tally(table, 'measured', out)}, which has {len(table)} rows and {table.shape[1]} columns")
