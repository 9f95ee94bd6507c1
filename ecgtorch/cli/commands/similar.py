"""``ecgtorch similar``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEVICE,
    OVERWRITE,
    READING,
    TRUST_CODE,
    ModelName,
    OutFolder,
    Paths,
)
from ecgtorch.errors import EcgError

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run
    from ecgtorch.inference import ShapeDistanceModel, ShapeIndex


@command(DEVICE, READING, TRUST_CODE, OVERWRITE)
def similar(
    run: "Run",
    paths: Paths,
    library: Annotated[list[str] | None, typer.Option(metavar="PATH", help="Where to search; may be repeated.")] = None,
    index: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A stored index to search. With --library it is first made or updated."),
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Align with all records of the index, not a shortlist.")
    ] = False,
    count: Annotated[int, typer.Option(min=1, help="Neighbours per recording.")] = 5,
    model: ModelName = "shape-metric",
    out: OutFolder = Path("results/similar"),
) -> None:
    """Find the recordings whose median beats are most alike."""
    import pandas as pd

    from ecgtorch.console import show_table
    from ecgtorch.inference import ShapeDistanceModel
    from ecgtorch.inference.search.index import NO_MATCH
    from ecgtorch.report.pages.neighbours import neighbours_page

    if not library and index is None:
        raise EcgError("say where to search, with --library or with a stored --index")
    metric = run.load(ShapeDistanceModel, model)
    wanted, listed = run.find(paths), run.find(library or [])
    run.claim_results(out, "neighbours.csv")
    run.announce()
    queries = {path: beat for path, (beat, _) in _read_beats(run, metric, wanted).items()}
    if not queries:
        raise EcgError("none of the query records has a usable beat")
    searched = _index_to_search(run, metric, listed, index)
    neighbours = searched._neighbours(list(queries.items()), count, exact or index is None)
    found = {query: near for query, near in zip(queries, neighbours, strict=True) if near is not None}
    run.failures |= {query: NO_MATCH for query in queries if query not in found}
    rows = []
    for query, near in found.items():
        for rank, (row, distance) in enumerate(near, 1):
            path = searched._entries[row].path
            rows.append((query, rank, path, distance))
            if doubt := searched._doubt_about(row):
                run.doubts[path] = doubt
    table = pd.DataFrame(rows, columns=["record", "rank", "neighbour", "distance"])
    show_table(table)
    run.finish(neighbours_page(model, metric.preprocessing, searched, queries, found, table), table)


def _read_beats(run: "Run", metric: "ShapeDistanceModel", paths: list[str]) -> dict[str, tuple[Any, str]]:
    """Each record's median beat and its notes."""
    from ecgtorch.console import progress

    outcomes = metric._stream_beats(progress(paths, "Reading"), run.reading)
    return run.collect(outcomes, lambda record, beat: (beat, "; ".join(record.notes)))


def _index_to_search(run: "Run", metric: "ShapeDistanceModel", paths: list[str], stored: Path | None) -> "ShapeIndex":
    """With both ``paths`` and a ``stored`` index, that one is brought up to date and replaced."""
    from ecgtorch.console import say
    from ecgtorch.files.ledger import is_empty
    from ecgtorch.files.locks import lock
    from ecgtorch.inference import ShapeIndex

    def filled(index: ShapeIndex) -> ShapeIndex:
        index._update(paths, run.reading, lambda unread: _read_beats(run, metric, unread))
        if len(index) == 0:
            raise EcgError("none of the library records has a usable beat")
        return index

    if stored is None:
        return filled(ShapeIndex(metric))
    if not paths:
        return ShapeIndex.load(stored, metric)
    with lock(stored.parent, [stored.name]):
        is_new = not stored.exists() or is_empty(stored)
        index = filled(ShapeIndex(metric) if is_new else ShapeIndex.load(stored, metric))
        # Only an index loads, and to update it is what was asked for.
        index.save(stored, overwrite=True)
    say(f"Index:  {stored}, with {len(index)} records", stderr=True)
    return index
