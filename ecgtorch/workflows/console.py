"""Printing for people."""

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


def show_table(table: "pd.DataFrame") -> None:
    say(table.to_string(index=False, na_rep="", float_format=lambda value: f"{value:.4g}"))


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """A progress bar on a terminal, and nothing in a log."""
    console = Console(stderr=True)
    yield from track(items, description, total, console=console, transient=True, disable=not console.is_terminal)
