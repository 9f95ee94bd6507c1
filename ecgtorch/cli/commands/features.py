"""``ecgtorch features``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgtorch.cli.commands.batch import check_table_name, describe_doubts, doubts_in, write_table
from ecgtorch.console import announce, progress, say
from ecgtorch.devices import choose_runtime, own_device, reading_workers
from ecgtorch.files.claims import claim_file
from ecgtorch.inference import extract_features, load_model
from ecgtorch.inference.rows import OK
from ecgtorch.io import find_records


def run(paths: Sequence[str], out: Path, name: str | None, device: str, trust_code: bool, **options: Any) -> int:
    """Returns how many records failed."""
    check_table_name(out)
    runtime = choose_runtime(own_device(device), "32")
    records = find_records(paths, options["encoding"])
    with claim_file(out, [*paths, *records]):
        guard = None if options["guard"] else False
        model = None if name is None else load_model(name, runtime.device, trust_code=trust_code, guard=guard)
        announce(runtime)
        workers = reading_workers(runtime.device)
        table = extract_features(
            progress(records, "Measuring"), model=model, device=runtime.device, workers=workers, **options
        )
        write_table(out, table)
    failed = int((table["status"] != OK).sum())
    summary = f"{len(records) - failed} of {len(records)} records measured"
    summary += f"; {failed} failed" if failed else ""
    summary += f"; see {out}, which has {len(table)} rows and {table.shape[1]} columns"
    say("\n".join([*describe_doubts(doubts_in(table)), summary]), stderr=True)
    return failed
