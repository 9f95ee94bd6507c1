"""``ecgtorch similar``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from torch import Tensor

from ecgtorch.cli.commands.batch import MOST_PLOTS, BatchRun, Destination
from ecgtorch.console import announce, progress, say, show_table
from ecgtorch.english import counted
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import valid_text
from ecgtorch.files.ledger import is_empty
from ecgtorch.files.locks import lock
from ecgtorch.inference import ShapeDistanceModel, ShapeIndex, load_model
from ecgtorch.inference.search.index import NO_MATCH, Neighbours
from ecgtorch.io import find_records
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report import plot_beat
from ecgtorch.report.page import Page

_LEADS_DRAWN = ("II", "V2", "V5")
_NEIGHBOURS_DRAWN = 3
_DISTANCE = (
    "How much two median beats differ in shape, by the learned metric. It has no unit, and is 0 for equal beats."
)


def similar(
    paths: Sequence[str],
    library: Sequence[str],
    name: str,
    count: int,
    out: Path,
    device: str,
    reading: dict[str, Any],
    trust_code: bool,
    stored: Path | None = None,
    exact: bool = False,
) -> int:
    if not library and stored is None:
        raise EcgError("say where to search, with --library or with a stored --index")
    model = load_model(name, device, trust_code=trust_code)
    batch = BatchRun(reading)
    if not isinstance(model, ShapeDistanceModel):
        raise EcgError(f"{name}: is no shape metric")
    wanted = find_records(paths, reading["encoding"])
    listed = find_records(library, reading["encoding"])
    destination = Destination(out, "neighbours.csv", [*paths, *library, *wanted, *listed])
    with destination.claim():
        announce(model.runtime)
        queries = {path: beat for path, (beat, _) in _read_beats(model, wanted, batch).items()}
        if not queries:
            raise EcgError("none of the query records has a usable beat")
        index = _index_to_search(model, listed, stored, batch)
        neighbours = index._neighbours(list(queries.items()), count, exact or stored is None)
        found = {query: near for query, near in zip(queries, neighbours, strict=True) if near is not None}
        batch.failures |= {query: NO_MATCH for query in queries if query not in found}
        table = _tabulate(index, found, batch)
        show_table(table)
        subtitle = f"The model {name} compared {counted(len(queries), 'record')} with a library of {len(index):,}."
        page = Page("Similar beats", subtitle, _finding(table))
        page.table(table.rename(columns=str.capitalize), sortable=True)
        page.terms({"Distance": _DISTANCE})
        for query in [query for query in found if found[query]][:MOST_PLOTS]:
            others = [(index._entries[row].path, index._beats[row]) for row, _ in found[query][:_NEIGHBOURS_DRAWN]]
            _draw(page, model.preprocessing, query, queries[query], others)
        return destination.finish(page, table, batch)


def _finding(table: pd.DataFrame) -> str:
    if table.empty:
        return "No similar record was found."
    best = table.loc[table["distance"].idxmin()]
    query, neighbour = Path(best["record"]).name, Path(best["neighbour"]).name
    distance = f"at a distance of {best['distance']:.3g}"
    count = table["record"].nunique()
    if count == 1:
        return f"The beat that is most like that of {query} is in {neighbour}, {distance}."
    return f"Neighbours were found for {count:,} records. The most alike are {query} and {neighbour}, {distance}."


def _read_beats(model: ShapeDistanceModel, paths: list[str], batch: BatchRun) -> dict[str, tuple[Tensor, str]]:
    outcomes = model._stream_beats(progress(paths, "Reading"), batch.reading)
    return batch.collect(outcomes, lambda record, beat: (beat, "; ".join(record.notes)))


def _filled(index: ShapeIndex, model: ShapeDistanceModel, paths: list[str], batch: BatchRun) -> ShapeIndex:
    index._update(paths, batch.reading, lambda unread: _read_beats(model, unread, batch))
    if len(index) == 0:
        raise EcgError("none of the library records has a usable beat")
    return index


def _index_to_search(model: ShapeDistanceModel, paths: list[str], stored: Path | None, batch: BatchRun) -> ShapeIndex:
    """With both ``paths`` and a ``stored`` index, that one is brought up to date and replaced."""
    if stored is None:
        return _filled(ShapeIndex(model), model, paths, batch)
    if not paths:
        return ShapeIndex.load(stored, model)
    with lock(stored.parent, [stored.name]):
        is_new = not stored.exists() or is_empty(stored)
        index = _filled(ShapeIndex(model) if is_new else ShapeIndex.load(stored, model), model, paths, batch)
        # Only an index loads, and to update it is what was asked for.
        index.save(stored, overwrite=True)
    say(f"Index:  {stored}, with {len(index)} records", stderr=True)
    return index


def _tabulate(index: ShapeIndex, found: dict[str, Neighbours], batch: BatchRun) -> pd.DataFrame:
    """The table of neighbours. The batch learns of any doubts about them."""
    rows = []
    for query, neighbours in found.items():
        for rank, (row, distance) in enumerate(neighbours, 1):
            path = index._entries[row].path
            rows.append((query, rank, path, distance))
            if doubt := index._doubt_about(row):
                batch.doubts[path] = doubt
    return pd.DataFrame(rows, columns=["record", "rank", "neighbour", "distance"])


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
