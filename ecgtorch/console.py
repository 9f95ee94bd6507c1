"""Printing for people."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

from rich.console import Console
from rich.progress import track

if TYPE_CHECKING:
    import pandas as pd

Item = TypeVar("Item")


def say(text: str = "", stderr: bool = False) -> None:
    """Print text as it is: brackets in a record's name are no markup."""
    Console(stderr=stderr, soft_wrap=True).print(text, markup=False, highlight=False, emoji=False)


def announce(runtime: object) -> None:
    say(f"Device: {runtime}", stderr=True)


def _text(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    return f"{value:.3f}" if abs(value) < 10 and value % 1 else f"{value:.5g}"


def show_table(table: "pd.DataFrame") -> None:
    """Print aligned columns. A row that failed gives its reason in place of its results."""
    is_result = table["status"] == "ok" if "status" in table else [True] * len(table)
    rows = [[str(name) for name in table], *([_text(value) for value in row] for row in table.itertuples(index=False))]
    full = [True, *is_result]
    widths = [
        max(len(row[k]) for row, whole in zip(rows, full, strict=True) if whole or k == 0) for k in range(len(rows[0]))
    ]
    say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def show_entries(entries: Iterable[tuple[str, Iterable[str]]]) -> None:
    """Print each name, and under it its paragraphs, wrapped to the terminal."""
    width, lines = Console().width, []
    for name, paragraphs in entries:
        lines.append(name)
        for text in paragraphs:
            lines += textwrap.wrap(text, width, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
    say("\n".join([*lines, ""]))


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """A progress bar on a terminal, and nothing in a log."""
    console = Console(stderr=True)
    yield from track(items, description, total, console=console, transient=True, disable=not console.is_terminal)
