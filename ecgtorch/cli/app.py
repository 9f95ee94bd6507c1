"""The application, and the options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ecgtorch.files.ledger import writing_as
from ecgtorch.version import __version__

app = typer.Typer(
    help="ECG shape analysis in PyTorch. Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

DEFAULT_MODEL = "diagnostic"

Paths = Annotated[list[str], typer.Argument(metavar="PATH...", help="Recordings, folders, patterns or manifests.")]
ModelName = Annotated[str, typer.Option(metavar="NAME_OR_FOLDER", help="A shipped model, or the folder of your own.")]
TrustCode = Annotated[
    bool, typer.Option("--trust-code", help="Import the network class that your own model names, which runs its code.")
]
Device = Annotated[
    str, typer.Option(metavar="NAME", help="cpu, cuda, cuda:N, mps, or auto for a CUDA GPU if there is one.")
]
Fs = Annotated[
    float | None,
    typer.Option(
        metavar="HZ", help="The sampling rate of files that state none. It also overrides a table's or an array's."
    ),
]
Units = Annotated[str | None, typer.Option(metavar="UNIT", help="V, mV, uV or nV, for files that give no unit.")]
Gain = Annotated[float | None, typer.Option(metavar="COUNTS", help="Counts per mV, for a converter's raw counts.")]
Columns = Annotated[
    str | None,
    typer.Option(metavar="A2=II,3,...", help="Columns to read, by title or by number from 1. =LEAD names the lead."),
]
Leads = Annotated[
    str | None,
    typer.Option(metavar="I,II,...", help="Names for a file's unnamed leads, or the leads to use of named ones."),
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The code page of text files that are not Unicode, such as cp1252.")
]
Species = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="human, dog, rabbit, rat or mouse. By default it is detected from the signal, but a dog must be named.",
    ),
]
TEnd = Annotated[
    str, typer.Option(metavar="METHOD", help="How the end of the T wave is found: combined, network or tangent.")
]
NoGuard = Annotated[
    bool, typer.Option("--no-guard", help="Take each record as it is: no check of electrodes, scale or noise.")
]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for report.html and the tables.")]


def _write_as_command(context: typer.Context, overwrite: bool) -> bool:
    context.with_resource(writing_as(context.command.name or "", overwrite))
    return overwrite


#: Every command that writes results takes it, since it also tells the writers which command is running.
Overwrite = Annotated[
    bool,
    typer.Option(
        "--overwrite", callback=_write_as_command, help="Replace outputs that were edited, or that are not its own."
    ),
]


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def reading(
    fs: float | None,
    units: str | None,
    leads: str | None,
    encoding: str | None,
    gain: float | None,
    columns: str | None,
) -> dict[str, Any]:
    """The keywords of ``ecgtorch.read``."""
    return {"fs": fs, "units": units, "leads": names(leads), "encoding": encoding, "gain": gain, "columns": columns}


def exit_for(failed: int) -> None:
    raise typer.Exit(1 if failed else 0)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ecgtorch {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass
