"""``ecgtorch cache``."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.errors import EcgError

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command()
def cache(
    run: "Run",
    parts: Annotated[
        list[str] | None, typer.Argument(metavar="[PART]...", help="The start of each part's name. By default all.")
    ] = None,
    unused: Annotated[
        float | None, typer.Option(metavar="DAYS", min=0, help="Only the parts that were last used this long ago.")
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Delete them. Training prepares what it needs again.")] = False,
    folder: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The cache, if training was given a data.cache_dir.")
    ] = None,
) -> None:
    """List or clear the examples that training has prepared."""
    import pandas as pd
    from rich.filesize import decimal

    from ecgtorch.console import say, show_table
    from ecgtorch.data.cache.folders import cache_folder, cache_parts, remove_part

    found = cache_parts(folder)
    if unknown := [name for name in parts or () if not any(part.path.name.startswith(name) for part in found)]:
        raise EcgError(f"{cache_folder(folder)}: has no part {unknown[0]!r}; ecgtorch cache lists them")
    latest = datetime.max if unused is None else datetime.now() - timedelta(unused)
    chosen = [part for part in found if part.path.name.startswith(tuple(parts or [""])) and part.last_used <= latest]
    if chosen:
        rows = [(x.path.name[:8], x.content, decimal(x.size), f"{x.last_used:%Y-%m-%d %H:%M}") for x in chosen]
        show_table(pd.DataFrame(rows, columns=["part", "content", "size", "last used"]))
    for part in chosen if clear else ():
        remove_part(part)
    size = decimal(sum(part.size for part in chosen))
    say(f"Cleared {size} from {cache_folder(folder)}." if clear else f"{size} in {cache_folder(folder)}.")
