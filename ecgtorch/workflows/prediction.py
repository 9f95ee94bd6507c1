"""``ecgtorch predict``, on one process or several."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from ecgtorch.devices import own_device
from ecgtorch.errors import EcgError
from ecgtorch.inference import Model, load_model
from ecgtorch.inference.rows import OK, without_unused_columns
from ecgtorch.io import find_records
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import check_table_name, describe_doubts, doubts_in, write_table
from ecgtorch.workflows.console import announce, progress, say, show_table
from ecgtorch.workflows.journal import Journal
from ecgtorch.workflows.outputs import claim_file
from ecgtorch.workflows.processes import PATIENCE, claimed_for_all, process_count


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
    return (
        hashlib.sha256(Path(name).read_bytes() if Path(name).is_file() else b"").hexdigest() + model._weights_digest()
    )


def summarise(table: pd.DataFrame, out: Path | None) -> int:
    """Say how it went, and return how many records have no result at all."""
    scored = (table["status"] == OK).groupby(table["record"]).any()
    failed, windows = int((~scored).sum()), int((table["status"] != OK)[table["record"].map(scored)].sum())
    parts: list[object] = [f"{len(scored) - failed} of {len(scored)} records scored", failed and f"{failed} failed"]
    parts += [windows and f"{windows} windows have no result", out and f"see {out}"]
    lines = describe_doubts(doubts_in(table))
    if "unsupported" in table.select_dtypes(exclude="number"):
        lines.append(
            "The column unsupported lists the labels that a record has too few leads for. Do not rely on those."
        )
    say("\n".join([*lines, "; ".join(str(part) for part in parts if part)]), stderr=True)
    return failed


def _score_own_share(model: Model, records: list[str], journal: Journal, workers: int, options: dict[str, Any]) -> None:
    with _processes() as (rank, count):
        finished = journal.finished(records)
        if finished and rank == 0:
            say(f"Resuming: {len(finished)} records are done already", stderr=True)
        own = [record for record in records[rank::count] if record not in finished]
        stamped = journal.stamping(progress(own, "Predicting") if rank == 0 else own)
        for piece in model.stream(stamped, workers=workers, **options):
            journal.add(piece)


def run(
    paths: Sequence[str],
    name: str,
    out: Path | None,
    device: str,
    precision: str,
    workers: int,
    trust_code: bool = False,
    guard: bool | None = None,
    **options: Any,
) -> int:
    """Returns how many records failed."""
    if out is not None:
        check_table_name(out)
    model = load_model(name, own_device(device), precision, trust_code=trust_code, guard=guard)
    records = find_records(paths, options["encoding"])
    if out is None:
        if process_count() > 1:
            raise EcgError("several processes need --out")
        announce(model.runtime)
        table = model.predict(progress(records, "Predicting"), workers=workers, **options)
        show_table(table)
        return summarise(table, out)
    # Wrong options are refused before anything is written.
    columns = list(model.empty_table(options["per"]))
    is_alone = process_count() == 1
    is_first = is_alone or os.environ.get("RANK") == "0"
    with claimed_for_all(claim_file(out, own_files.predictions, [*paths, *records]), is_first, not is_alone):
        job = [_fingerprint(name, model), model.bundle.description(), model.runtime.precision, options]
        journal = Journal(out, job, options.get("reference"))
        announce(model.runtime)
        _score_own_share(model, records, journal, workers, options)
        if not is_first:
            return 0
        table = without_unused_columns(pd.DataFrame(journal.rows(records), columns=columns), options["per"])
        write_table(out, table)
        journal.remove()
    return summarise(table, out)
