"""A prediction that can resume after a kill, and that several processes can share."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from ecgtorch.cli.journal import Journal
from ecgtorch.console import progress, say
from ecgtorch.inference import Model
from ecgtorch.inference.wording.summaries import stream_with_leads
from ecgtorch.io.reading import stamp_of
from ecgtorch.processes import PATIENCE, process_count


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


def journal_for(out: Path, name: str, model: Model, columns: list[str], options: dict[str, Any]) -> Journal:
    """Only a run with the same weights and ``options`` finds it again."""
    exported = Path(name).read_bytes() if Path(name).is_file() else b""
    weights = hashlib.sha256(exported).hexdigest() + model._weights_digest()
    job: list[Any] = [weights, model.bundle.description(), model.runtime.precision, options, columns]
    job += [stamp_of(options["covariates"])] if options["covariates"] else []
    return Journal(out, job, options["reference"])


def score_own_share(model: Model, records: list[str], journal: Journal, workers: int, options: dict[str, Any]) -> None:
    with _processes() as (rank, count):
        finished = journal.finished(records)
        if finished and rank == 0:
            say(f"Resuming: {len(finished)} records are done already", stderr=True)
        own = [record for record in records[rank::count] if record not in finished]
        shown = progress(own, "Predicting") if rank == 0 else own
        for piece in stream_with_leads(model, shown, workers=workers, stamps=journal.stamps, **options):
            journal.add(piece)
