"""What the pages of many records share."""

from pathlib import Path

import pandas as pd

from ecgtorch.english import counted
from ecgtorch.report.page import Page
from ecgtorch.report.viewer.block import PAGE_SAMPLES
from ecgtorch.summary import Summary

#: How many records a page draws.
MOST_DRAWN = 12


def batch_page(title: str, model: str, records: int, summary: Summary, kind: str = "") -> Page:
    return Page(title, f"The model {model} was given {counted(records, 'record')}.", kind=kind).open_with(summary)


class RecordSections(Page):
    """A section for each of the first records. They are drawn as they pass, so that no long one stays in memory."""

    def __init__(self, records: int) -> None:
        super().__init__("")
        self._records, self._offered = records, 0

    @property
    def budget(self) -> float:
        """The samples that each record's viewer may store."""
        return PAGE_SAMPLES / min(self._records, MOST_DRAWN)

    def begin(self, record: str, summary: Summary) -> bool:
        """Begin this record's section, or return False if enough are drawn."""
        self._offered += 1
        if self._offered > MOST_DRAWN:
            return False
        self.heading(Path(record).name)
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
