"""The command line. It parses arguments and nothing else; torch loads only once a command runs."""

import logging
import os
import sys
from collections.abc import Sequence

# Importing them registers their commands.
from ecgtorch.cli import data_commands, model_commands, record_commands, study_commands  # noqa: F401
from ecgtorch.cli.app import app
from ecgtorch.cli.streams import print_any_character
from ecgtorch.errors import EcgError

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run ``ecgtorch``. It exits with 0 on success, 1 if some records failed, and 2 if the command did."""
    print_any_character()
    logging.basicConfig(format="%(message)s")
    try:
        app(arguments, prog_name="ecgtorch")
    except (EcgError, OSError) as error:
        if os.environ.get("ECGTORCH_DEBUG"):
            raise
        named = isinstance(error, OSError) and error.filename
        print(f"Error: {f'{error.filename}: {error.strerror}' if named else error}", file=sys.stderr)  # type: ignore[union-attr]
        raise SystemExit(2) from None
