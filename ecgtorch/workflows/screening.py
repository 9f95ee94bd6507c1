"""``ecgtorch screen``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgtorch.errors import EcgError
from ecgtorch.inference import Screener, load_model
from ecgtorch.inference.rows import OK
from ecgtorch.io import find_records, read
from ecgtorch.report.page import Page
from ecgtorch.report.record_page import FEW_LEADS, add_explanation
from ecgtorch.workflows import own_files
from ecgtorch.workflows.batch import MOST_PLOTS, MOST_ROWS, BatchRun, Destination, doubts_in
from ecgtorch.workflows.console import announce, progress, say, show_table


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
    records, batch = find_records(paths, reading["encoding"]), BatchRun(reading)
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
