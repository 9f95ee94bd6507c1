"""The command line: a module per command, on one runner. torch loads only once a command runs."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ecgtorch.cli.app import app
from ecgtorch.cli.commands import MODULES
from ecgtorch.errors import EcgError

__all__ = ["main"]

for _module in MODULES:
    import_module(f"ecgtorch.cli.commands.{_module}")


def _escape_unprintable_characters() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # For the processes that Lightning and Hydra's launchers start. An empty encoding leaves them their default.
    encoding = os.environ.get("PYTHONIOENCODING", "").partition(":")[0]
    os.environ["PYTHONIOENCODING"] = f"{encoding}:backslashreplace"


def main(arguments: Sequence[str] | None = None) -> None:
    """Run ``ecgtorch``. It exits with 0 on success, 1 if some records failed, and 2 if the command did."""
    _escape_unprintable_characters()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # It would report each retry of a download.
    try:
        app(arguments, prog_name="ecgtorch")
    except (EcgError, OSError) as error:
        if os.environ.get("ECGTORCH_DEBUG"):
            raise
        named = isinstance(error, OSError) and error.filename
        print(f"Error: {f'{error.filename}: {error.strerror}' if named else error}", file=sys.stderr)  # type: ignore[union-attr]
        raise SystemExit(2) from None
