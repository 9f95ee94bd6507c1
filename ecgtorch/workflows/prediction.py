"""``ecgtorch predict``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch._files import write_csv
from ecgtorch.inference import load_model
from ecgtorch.inference.model import OK
from ecgtorch.io import find_records
from ecgtorch.workflows.console import progress, say, show_table


def run(paths: Sequence[str], name: str, out: Path | None, device: str, **options: Any) -> int:
    """Returns how many records failed."""
    model, records = load_model(name, device), find_records(paths)
    table: pd.DataFrame = model.predict(progress(records, "Predicting"), **options)
    failed = int((table["status"] != OK).sum())
    if out is None:
        show_table(table)
    else:
        write_csv(out, table)
    say(f"{len(records) - failed} of {len(records)} records scored" + (f"; see {out}" if out else ""), stderr=True)
    return failed
