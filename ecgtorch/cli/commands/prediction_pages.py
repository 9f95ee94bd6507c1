"""``ecgtorch predict --page``: a summary page, and beside it a folder with a page for each record."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ecgtorch.console import progress
from ecgtorch.files.atomic import atomic_folder
from ecgtorch.files.claims import claim
from ecgtorch.inference.wording.summaries import Summary, Wording
from ecgtorch.io.long_record import read_lazily
from ecgtorch.io.reading import cause_of


def _folder_of(page: Path) -> Path:
    return page.with_name(f"{page.stem}_records")


def _address(name: str) -> str:
    return quote(os.fsencode(name))


def claim_pages(page: Path) -> AbstractContextManager:
    return claim(page.parent, [page.name, _folder_of(page).name])


def _short_names(records: Sequence[str]) -> list[str]:
    """Without the folders that all of them share."""
    paths = [Path(record) for record in records]
    for folder in paths[0].parents:
        if all(path.is_relative_to(folder) for path in paths):
            return [str(path.relative_to(folder)) for path in paths]
    return list(records)


def write_pages(page: Path, wording: Wording, summaries: Sequence[Summary], name: str, reading: dict[str, Any]) -> None:
    # A prediction without a page has no time for matplotlib.
    from ecgtorch.report.prediction_pages import record_page, summary_page
    from ecgtorch.report.tables import Cell

    folder = _folder_of(page)
    back = f"../{_address(page.name)}"
    links = []
    names = _short_names([summary.record for summary in summaries])
    with atomic_folder(folder) as scratch:
        for number, summary in enumerate(progress(summaries, "Writing pages")):
            subtitle = f"{summary.record}, scored by the model {name}."
            try:
                own = record_page(wording, summary, read_lazily(summary.record, **reading), subtitle, back)
            except Exception as error:  # Whatever a file does, the other pages are written.
                own = record_page(wording, summary, None, subtitle, back)
                own.text(f"The ECG cannot be drawn: {cause_of(error, summary.record)}")
            file = f"{number + 1}.html"
            (scratch / file).write_text(own.html(), encoding="utf-8", errors="backslashreplace", newline="")
            links.append(Cell(names[number], f"{_address(folder.name)}/{file}"))
    summary_page(wording, summaries, links, name).write(page)
