"""The page of ``ecgtorch similar``."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import pandas as pd
from torch import Tensor

from ecgtorch.english import counted
from ecgtorch.files.atomic import valid_text
from ecgtorch.inference import ShapeIndex
from ecgtorch.inference.search.index import Neighbours
from ecgtorch.inference.wording.batches import neighbours_summary
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report.page import Page
from ecgtorch.report.pages.batch import MOST_DRAWN
from ecgtorch.report.record_plots import plot_beat

_LEADS_DRAWN = ("II", "V2", "V5")
_NEIGHBOURS_DRAWN = 3
_DISTANCE = (
    "How much two median beats differ in shape, by the learned metric. It has no unit, and is 0 for equal beats."
)


def _draw(page: Page, settings: Preprocessing, query: str, own: Tensor, others: list[tuple[str, Tensor]]) -> None:
    present = [lead for lead, row in zip(settings.leads, own, strict=True) if row.any()]
    shown = [lead for lead in _LEADS_DRAWN if lead in present] or present[: len(_LEADS_DRAWN)]
    curves = [("query", own), *((f" {Path(path).name}", beat) for path, beat in others)]
    with page.figure(f"The median beats of {Path(query).name} and its nearest neighbours.", 11, 2.8) as figure:
        for ax, lead in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
            for label, beat in curves:
                plot_beat(ax, beat[settings.leads.index(lead)], settings.fs, settings.before, valid_text(label))
            ax.set_title(lead)
        ax.legend()


def neighbours_page(
    name: str,
    settings: Preprocessing,
    index: ShapeIndex,
    queries: Mapping[str, Tensor],
    found: Mapping[str, Neighbours],
    table: pd.DataFrame,
) -> Page:
    """``queries`` holds each record's median beat, as the ``settings`` of the model ``name`` gave it."""
    subtitle = f"The model {name} compared {counted(len(queries), 'record')} with a library of {len(index):,}."
    page = Page("Similar beats", subtitle).open_with(neighbours_summary(table))
    page.table(table.rename(columns=str.capitalize), sortable=True)
    page.terms({"Distance": _DISTANCE})
    for query in islice(filter(found.get, found), MOST_DRAWN):
        others = [(index._entries[row].path, index._beats[row]) for row, _ in found[query][:_NEIGHBOURS_DRAWN]]
        _draw(page, settings, query, queries[query], others)
    return page
