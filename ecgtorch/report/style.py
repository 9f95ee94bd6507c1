"""The look that all figures share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import PathLike, atomic_file

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, GOLD, SKY, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#222222",
)
GREY = "#8a8f98"
DPI = 130

_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "legend.fontsize": 8,
    # A record called "$a_$" is text, not a formula.
    "text.parse_math": False,
}


@contextmanager
def styled_figure(width: float = 4.6, height: float = 3.4) -> Iterator[Figure]:
    """A figure of this size in inches, apart from pyplot. Draw and save it inside the block."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure((width, height), layout="constrained")


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, metadata={"Software": None})
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike, overwrite: bool = False) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise EcgError(f"{path}: give a name that ends in .png, .svg or .pdf")
    with atomic_file(path, overwrite) as scratch:
        figure.savefig(scratch, dpi=DPI)
