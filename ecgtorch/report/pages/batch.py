"""What the pages of many records share."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from ecgtorch.english import counted
from ecgtorch.report.page import Page
from ecgtorch.report.tables import Cell
from ecgtorch.report.viewer.block import PAGE_SAMPLES
from ecgtorch.summary import Summary

#: How many records a page draws.
MOST_DRAWN = 12


def batch_page(title: str, model: str, records: int, summary: Summary, kind: str = "") -> Page:
    return Page(title, f"The model {model} was given {counted(records, 'record')}.", kind=kind).open_with(summary)


def short_names(records: Sequence[str]) -> list[str]:
    """Without the folders that all of them share."""
    paths = [Path(record) for record in records]
    for folder in paths[0].parents if paths else ():
        if all(path.is_relative_to(folder) for path in paths):
            return [str(path.relative_to(folder)) for path in paths]
    return list(records)


def name_cells(records: Iterable[str], anchors: Mapping[str, str]) -> list[Cell]:
    """For a table's first column. A record that has a section on the page links to it."""
    records = list(records)
    targets = [f"#{anchors[record]}" if record in anchors else "" for record in records]
    return list(map(Cell, short_names(records), targets))


class RecordSections(Page):
    """A section for each of the first records. They are drawn as they pass, so that no long one stays in memory."""

    def __init__(self, records: int) -> None:
        super().__init__("")
        self._records, self._offered = records, 0
        self.anchors: dict[str, str] = {}

    @property
    def budget(self) -> float:
        """The samples that each record's viewer may store."""
        return PAGE_SAMPLES / min(self._records, MOST_DRAWN)

    def begin(self, record: str, summary: Summary) -> bool:
        """Begin this record's section, or return False if enough are drawn."""
        self._offered += 1
        if self._offered > MOST_DRAWN:
            return False
        self.anchors[record] = f"record-{self._offered}"
        self.heading(Path(record).name, self.anchors[record])
        if self._records > 1:  # The summary of a lone record opens the page.
            self.summary(summary)
        return True

    def append_to(self, page: Page) -> None:
        if self._offered > MOST_DRAWN:
            page.text(f"The first {MOST_DRAWN} records are drawn. To see another, run the command on it alone.")
        page.blocks += self.blocks


def add_doubts_and_failures(page: Page, doubts: dict[str, str], failures: dict[str, str]) -> None:
    titles = {column["title"] for block in page.blocks for column in block.get("columns", ())}
    if len(doubts) > 1 and "Note" not in titles:
        page.heading(f"Notes: {len(doubts)}")
        page.table(pd.DataFrame(list(doubts.items()), columns=["Record", "Note"]), sortable=True)
    if failures:
        page.cautions.append(f"The end of this page lists {counted(len(failures), 'record')} with no result.")
        page.heading(f"Left out: {len(failures)}")
        page.table(pd.DataFrame(list(failures.items()), columns=["Record", "Reason"]), sortable=True)
