"""``ecgtorch download``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command()
def download(
    run: "Run",
    database: Annotated[
        str, typer.Argument(help="ptb-xl, ptbdb, ludb, mitdb, svdb, vfdb, afdb, nstdb, qtdb, edb, ltstdb or ecgrdvq.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="It goes in DIR/DATABASE. By default $ECGTORCH_DATA, or else data."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Such as 'records100/*'; may be repeated.")
    ] = None,
    mirror: Annotated[str | None, typer.Option(metavar="URL", help="A server with PhysioNet's layout.")] = None,
) -> None:
    """Fetch a PhysioNet database, with checksums. Run it again to resume."""
    from ecgtorch.data.databases import physionet

    folder = physionet.download(database, out, only or (), mirror or physionet.PHYSIONET)
    print(f"{database} is in {folder}. Its licence and citation: https://physionet.org/content/{database}/")
