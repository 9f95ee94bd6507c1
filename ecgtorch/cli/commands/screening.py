"""``ecgtorch screen``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch.cli.commands.batch import MOST_PLOTS, BatchRun, Destination, doubts_in
from ecgtorch.console import announce, progress, say, show_table
from ecgtorch.english import counted
from ecgtorch.errors import EcgError
from ecgtorch.inference import Screener, load_model
from ecgtorch.inference.rows import OK, without_unused_columns
from ecgtorch.inference.wording.sentences import FEW_LEADS
from ecgtorch.inference.wording.summaries import HIDDEN, stream_with_leads
from ecgtorch.io import find_records, read
from ecgtorch.report.page import Page
from ecgtorch.report.screening_page import add_explanation, add_explanation_key
from ecgtorch.report.tables import heading_of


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
    records = find_records(paths, reading["encoding"])
    batch = BatchRun(reading)
    if not isinstance(model, Screener):
        raise EcgError(f"{name}: is no screener")
    destination = Destination(out, "decisions.csv", [*paths, *records])
    own = None if template is None else read(template, **reading)
    with destination.claim():
        announce(model.runtime)
        pieces = stream_with_leads(model, progress(records, "Screening"), reference=own, **reading)
        with_leads = pd.concat(pieces, ignore_index=True)
        table = without_unused_columns(with_leads.drop(columns=HIDDEN), "record")
        batch.failures = dict(table.loc[table["status"] != OK, ["record", "status"]].to_numpy())
        batch.doubts = doubts_in(table)
        wording = model._wording(has_reference=own is not None)
        summaries = wording.summaries(with_leads)
        page = Page("Screening", _subtitle(records, name, template), wording.of_records(summaries))
        show_table(table)
        say(page.finding, stderr=True)
        page.cautions += wording.limits
        if len(records) > 1:
            _add_table(page, table, model.labels[0], own is not None)
        scored = [summary for summary in summaries if summary.lines]
        scored.sort(key=lambda summary: -summary.lines[0][model.labels[0]])
        if scored:
            page.heading("Where the beat differs" if len(records) == 1 else "The records that differ most")
            add_explanation_key(page, model, own is not None)
        for summary in scored[:MOST_PLOTS]:
            if len(records) > 1:
                page.text(f"{Path(summary.record).name}: {summary.sentence}")
            add_explanation(page, model, read(summary.record, **reading), own)
        return destination.finish(page, table, batch)


def _subtitle(records: list[str], name: str, template: str | None) -> str:
    other = "normal beats" if template is None else f"the template {template}"
    given = records[0] if len(records) == 1 else counted(len(records), "record")
    return f"The model {name} was given {given} to compare with {other}."


def _add_table(page: Page, table: pd.DataFrame, label: str, has_template: bool) -> None:
    shown = table[table["status"] == OK].drop(columns="status")
    shown[label] = shown[label].map("{:.3f}".format)
    if has_template:
        shown["decision"] = shown["decision"].replace({"normal": "unchanged", "abnormal": "changed"})
    if "unsupported" in shown and not has_template:
        shown["unsupported"] = shown["unsupported"].map(lambda labels: "yes" if labels else "")
        page.cautions.append(f"Some records have too few leads. {FEW_LEADS}")
    else:
        shown = shown.drop(columns="unsupported", errors="ignore")
    own = {label: f"Probability of being {'changed' if has_template else 'abnormal'}", "unsupported": "Too few leads"}
    if len(shown):
        page.table(shown.rename(columns=lambda column: own.get(column, heading_of(column))), sortable=True)
