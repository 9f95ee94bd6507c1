"""``ecgtorch screen`` and ``ecgtorch similar``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from ecgtorch._files import valid_text
from ecgtorch.errors import EcgError
from ecgtorch.inference import Metric, Screener, load_model
from ecgtorch.inference.rows import OK
from ecgtorch.io import find_records, read
from ecgtorch.report import plot_beat
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import FEW_LEADS, add_explanation
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import MOST_PLOTS, MOST_ROWS, Batch, Destination, doubts_in
from ecgtorch.workflows.console import announce, progress, say, show_table

_LEADS_DRAWN = ("II", "V2", "V5")


def screen(
    paths: Sequence[str],
    name: str,
    out: Path,
    device: str,
    reading: dict[str, Any],
    trust_code: bool,
    template: str | None = None,
) -> int:
    model = load_model(name, device, trust_code=trust_code)
    records, batch = find_records(paths, reading["encoding"]), Batch(reading)
    if not isinstance(model, Screener):
        raise EcgError(f"{name}: is no screener")
    destination = Destination(out, "decisions.csv", [*paths, *records])
    own = None if template is None else read(template, **reading)
    with destination.claim(own_files.predictions, own_files.screening_page):
        announce(model.runtime)
        table = model.predict(progress(records, "Screening"), reference=own, **reading)
        batch.failures = dict(table.loc[table["status"] != OK, ["record", "status"]].to_numpy())
        batch.doubts = doubts_in(table)
        show_table(table)
        page = Page("Screening", f"{len(records)} records, by {name}")
        if template is not None:
            page.text(
                f"The template is {template}. So normal means as usual for this person, and abnormal means changed."
            )
        if "unsupported" in table:
            caution = f"Where the column unsupported is filled: {FEW_LEADS}"
            page.notes([caution])
            say(caution, stderr=True)
        page.table(table.head(MOST_ROWS))
        page.heading("The most abnormal records")
        for row in table[table["status"] == OK].nlargest(MOST_PLOTS, model.labels[0]).itertuples():
            explanation = model.explain(read(row.record, **reading), own)
            add_explanation(page, f"{Path(row.record).name}: {row.decision}", model, explanation)
        return destination.finish(page, table, batch)


def similar(
    paths: Sequence[str],
    library: Sequence[str],
    name: str,
    count: int,
    out: Path,
    device: str,
    reading: dict[str, Any],
    trust_code: bool,
) -> int:
    model, batch = load_model(name, device, trust_code=trust_code), Batch(reading)
    if not isinstance(model, Metric):
        raise EcgError(f"{name}: is no shape metric")
    wanted, listed = find_records(paths, reading["encoding"]), find_records(library, reading["encoding"])
    destination = Destination(out, "neighbours.csv", [*paths, *library, *wanted, *listed])
    with destination.claim(own_files.neighbours, own_files.similar_page):
        return destination.finish(*_search(model, name, wanted, listed, count, batch), batch)


def _search(
    model: Metric, name: str, wanted: list[str], listed: list[str], count: int, batch: Batch
) -> tuple[Page, pd.DataFrame]:
    announce(model.runtime)
    streams = (model._stream_beats(progress(records, "Reading"), batch.reading) for records in (wanted, listed))
    queries, beats = (batch.collect(stream, lambda _, beat: beat) for stream in streams)
    if not queries or not beats:
        raise EcgError(f"none of the {'library' if queries else 'query'} records has a usable beat")
    names, stack, found = list(beats), torch.stack(list(beats.values())), {}
    # Only the leads that a query has are compared, and only records that have them all.
    for leads in {tuple(beat.any(-1).tolist()) for beat in queries.values()}:
        own, mask = (
            [query for query, beat in queries.items() if tuple(beat.any(-1).tolist()) == leads],
            torch.tensor(leads),
        )
        usable = stack[:, mask].any(-1).all(-1).nonzero()[:, 0]
        if len(usable) == 0:
            batch.failures |= dict.fromkeys(own, "no record of the library has all its leads")
            continue
        nearest = model.nearest(
            torch.stack([queries[query] for query in own]), stack[usable] * mask[:, None], count + 1
        )
        for query, distances, rows in zip(own, *nearest, strict=True):
            pairs = zip((names[row] for row in usable[rows]), distances.tolist(), strict=True)
            found[query] = [pair for pair in pairs if Path(pair[0]).resolve() != Path(query).resolve()][:count]
    rows = [(query, rank, *pair) for query in queries for rank, pair in enumerate(found.get(query, []), 1)]
    table = pd.DataFrame(rows, columns=["record", "rank", "neighbour", "distance"])
    show_table(table)
    page, settings = Page("Similar beats", f"{len(queries)} records among {len(beats)}, by {name}"), model.preprocessing
    page.table(table.head(MOST_ROWS))
    for query in [query for query in queries if found.get(query)][:MOST_PLOTS]:
        present = [lead for lead, row in zip(settings.leads, queries[query], strict=True) if row.any()]
        shown = [lead for lead in _LEADS_DRAWN if lead in present] or present[:3]
        curves = {"query": queries[query]} | {f" {Path(other).name}": beats[other] for other, _ in found[query][:3]}
        with page.figure(f"{Path(query).name} and its nearest neighbours.", 11, 2.8) as figure:
            for ax, lead in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
                for label, beat in curves.items():
                    plot_beat(ax, beat[settings.leads.index(lead)], settings.fs, settings.before, valid_text(label))
                ax.set_title(lead)
            ax.legend()
    return page, table
