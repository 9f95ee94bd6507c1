"""``ecgtorch predict``, on one process or several."""

import hashlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from ecgtorch.cli.commands.batch import check_table_name, describe_doubts, doubts_in, write_table
from ecgtorch.cli.commands.journal import Journal
from ecgtorch.cli.commands.prediction_pages import claim_pages, write_pages
from ecgtorch.console import announce, progress, say, show_table, show_words
from ecgtorch.devices import own_device, reading_workers
from ecgtorch.errors import EcgError
from ecgtorch.files.claims import claim_file
from ecgtorch.inference import Model, load_model
from ecgtorch.inference.rows import OK, without_unused_columns
from ecgtorch.inference.wording.summaries import HIDDEN, stream_with_leads
from ecgtorch.io import find_records
from ecgtorch.processes import PATIENCE, claimed_for_all, process_count

_STYLES = ("auto", "words", "table")


@contextmanager
def _processes() -> Iterator[tuple[int, int]]:
    """This process's rank and the number of them, as torchrun sets. The block ends when all have ended it."""
    count = process_count()
    if count == 1:
        yield 0, 1
        return
    torch.distributed.init_process_group("gloo", timeout=PATIENCE)
    try:
        yield torch.distributed.get_rank(), count
        torch.distributed.barrier()
    finally:
        torch.distributed.destroy_process_group()


def _fingerprint(name: str, model: Model) -> str:
    exported = Path(name).read_bytes() if Path(name).is_file() else b""
    return hashlib.sha256(exported).hexdigest() + model._weights_digest()


def summarise(table: pd.DataFrame, out: Path | None, are_doubts_shown: bool = False) -> int:
    """Say how it went, and return how many records have no result at all."""
    has_result = table["status"] == OK
    is_scored = has_result.groupby(table["record"]).any()
    failed = int((~is_scored).sum())
    failed_windows = int((~has_result & table["record"].map(is_scored)).sum())
    parts = [f"{len(is_scored) - failed} of {len(is_scored)} records scored"]
    if failed:
        parts.append(f"{failed} failed")
    if failed_windows:
        parts.append(f"{failed_windows} windows have no result")
    if out is not None:
        parts.append(f"see {out}")
    lines = [] if are_doubts_shown else describe_doubts(doubts_in(table))
    if not are_doubts_shown and "unsupported" in table.select_dtypes(exclude="number"):
        lines.append("The column unsupported lists the labels that a record cannot show. Do not rely on those.")
    say("\n".join([*lines, "; ".join(parts)]), stderr=True)
    return failed


def _score_own_share(model: Model, records: list[str], journal: Journal, workers: int, options: dict[str, Any]) -> None:
    with _processes() as (rank, count):
        finished = journal.finished(records)
        if finished and rank == 0:
            say(f"Resuming: {len(finished)} records are done already", stderr=True)
        own = [record for record in records[rank::count] if record not in finished]
        shown = progress(own, "Predicting") if rank == 0 else own
        for piece in stream_with_leads(model, shown, workers=workers, stamps=journal.stamps, **options):
            journal.add(piece)


def _check_outputs(out: Path | None, page: Path | None, style: str) -> None:
    if style not in _STYLES:
        raise EcgError(f"--print must be one of {', '.join(_STYLES)}; got {style!r}")
    if out is not None and out.suffix.lower() == ".html":
        raise EcgError(f"{out}: --out takes a file name that ends in .csv or .parquet; for a page, give --page")
    if out is not None:
        check_table_name(out)
    if page is not None and page.suffix.lower() != ".html":
        raise EcgError(f"{page}: give --page a file name that ends in .html")
    if out is None and process_count() > 1:
        raise EcgError("several processes need --out")


@contextmanager
def _claims(out: Path | None, page: Path | None, inputs: list[str]) -> Iterator[None]:
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(claim_file(out, inputs))
        if page is not None:
            stack.enter_context(claim_pages(page))
        yield


def _chosen_style(style: str, out: Path | None) -> str | None:
    """A program that reads the output gets the table. With an output file, nothing is printed per record."""
    if style != "auto":
        return style
    if out is not None:
        return None
    return "words" if sys.stdout.isatty() else "table"


def run(
    paths: Sequence[str],
    name: str,
    out: Path | None,
    device: str,
    precision: str,
    workers: int | None,
    trust_code: bool = False,
    guard: bool | None = None,
    page: Path | None = None,
    style: str = "auto",
    **options: Any,
) -> int:
    """Returns how many records failed."""
    _check_outputs(out, page, style)
    model = load_model(name, own_device(device), precision, trust_code=trust_code, guard=guard)
    workers = reading_workers(model.device) if workers is None else workers
    records = find_records(paths, options["encoding"])
    # Wrong options are refused before anything is written.
    columns = [*model.empty_table(options["per"]), *HIDDEN]
    wording = model._wording(has_reference=options.get("reference") is not None)
    is_alone = process_count() == 1
    is_first = is_alone or os.environ.get("RANK") == "0"
    with claimed_for_all(_claims(out, page, [*paths, *records]), is_first, not is_alone):
        announce(model.runtime)
        if out is None:
            pieces = stream_with_leads(model, progress(records, "Predicting"), workers=workers, **options)
            with_leads = pd.concat(pieces, ignore_index=True)
        else:
            job = [_fingerprint(name, model), model.bundle.description(), model.runtime.precision, options, columns]
            journal = Journal(out, job, options.get("reference"))
            _score_own_share(model, records, journal, workers, options)
            if not is_first:
                return 0
            with_leads = pd.DataFrame(journal.rows(records), columns=columns)
        table = without_unused_columns(with_leads.drop(columns=HIDDEN), options["per"])
        if out is not None:
            write_table(out, table)
            journal.remove()
        summaries = wording.summaries(with_leads)
        if page is not None:
            reading = {key: value for key, value in options.items() if key not in ("per", "reference")}
            write_pages(page, wording, summaries, name, reading)

    shown = _chosen_style(style, out)
    if shown == "words":
        show_words([(summary.record, summary.sentence, summary.note) for summary in summaries])
    elif shown == "table":
        show_table(table)
    if shown != "words" or len(summaries) > 1:
        say(wording.of_records(summaries), stderr=True)
    if any(summary.lines for summary in summaries):
        for limit in wording.limits:
            say(limit, stderr=True)
    failed = summarise(table, out, are_doubts_shown=shown == "words")
    if page is not None:
        say(f"Page: {page}", stderr=True)
    elif len(summaries) > 1 and sys.stderr.isatty():
        say("For a sortable page with each ECG, add --page results.html.", stderr=True)
    return failed
