"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

#: Flags that the runner takes care of: each one's option and default, by its name.
Flags = dict[str, tuple[Any, Any]]


def _optional(kind: type, metavar: str, text: str) -> tuple[Any, None]:
    return Annotated[kind | None, typer.Option(metavar=metavar, help=text)], None


def _switch(name: str, text: str) -> Flags:
    return {name.replace("-", "_"): (Annotated[bool, typer.Option(f"--{name}", help=text)], False)}


_DEVICES = "cpu, cuda, cuda:N, mps, or auto for a CUDA GPU if there is one."
DEVICE: Flags = {"device": (Annotated[str, typer.Option(metavar="NAME", help=_DEVICES)], "auto")}
#: The keywords of ``ecgtorch.read``.
READING: Flags = {
    "fs": _optional(
        float, "HZ", "The sampling rate of files that state none. It also overrides a table's or an array's."
    ),
    "units": _optional(str, "UNIT", "V, mV, uV or nV, for files that give no unit."),
    "leads": _optional(str, "I,II,...", "Names for a file's unnamed leads, or the leads to use of named ones."),
    "encoding": _optional(str, "NAME", "The code page of text files that are not UTF-8, UTF-16 or cp1252."),
    "gain": _optional(float, "COUNTS", "Counts per mV, for a converter's raw counts."),
    "columns": _optional(str, "A2=II,3,...", "Columns to read, by title or by number from 1. =LEAD names the lead."),
}
TRUST_CODE = _switch("trust-code", "Import the network class that your own model names, which runs its code.")
NO_GUARD = _switch("no-guard", "Take each record as it is: no check of electrodes, scale or noise.")
#: Every command that writes results takes it, since it also tells the writers which command is running.
OVERWRITE = _switch("overwrite", "Replace outputs that were edited, or that are not its own.")

DEFAULT_MODEL = "diagnostic"
Paths = Annotated[list[str], typer.Argument(metavar="PATH...", help="Recordings, folders, patterns or manifests.")]
ModelName = Annotated[str, typer.Option(metavar="NAME_OR_FOLDER", help="A shipped model, or the folder of your own.")]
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
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for report.html and the tables.")]


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]
