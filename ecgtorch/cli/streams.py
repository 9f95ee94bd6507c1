"""Printing any text on a console of any encoding."""

import codecs
import io
import os
import sys

_HANDLER = "ecgtorch.lookalike"
_LOOKALIKES = {"–": "-", "−": "-", "±": "+/-", "²": "2", "µ": "u", "×": "x", "…": "...", "•": "*", "α": "alpha"}


def _lookalike(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(str.maketrans(_LOOKALIKES))
    return text.encode("ascii", "backslashreplace").decode("ascii"), error.end


def print_any_character() -> None:
    """From now on, a character that the console lacks is printed as a lookalike or as an escape, whoever prints it."""
    codecs.register_error(_HANDLER, _lookalike)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
    # For the processes that Lightning and Hydra's launchers start. An empty encoding leaves them their default.
    encoding = os.environ.get("PYTHONIOENCODING", "").partition(":")[0]
    os.environ["PYTHONIOENCODING"] = f"{encoding}:backslashreplace"
