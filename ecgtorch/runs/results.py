"""``ecgtorch evaluate``, and the results that training shares with it."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

from ecgtorch.console import announce, say, show_table
from ecgtorch.errors import EcgError
from ecgtorch.evaluation import Comparison, Evaluation, evaluate
from ecgtorch.files.atomic import write_csv, write_json
from ecgtorch.files.claims import claim
from ecgtorch.inference import load_model
from ecgtorch.inference.monitors.choice import ST_RULE
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report import comparison_page
from ecgtorch.report.classifier_page import add_classifier_results, add_figures, add_left_out
from ecgtorch.report.evaluation_words import finding
from ecgtorch.report.figure_tables import MACRO_MEAN, explanations, group_tables, metrics_tables, what_was_measured
from ecgtorch.report.page import Page
from ecgtorch.runs.labelled_data import DATA_SETTINGS, DataChoice, settings_of

RESULTS = ("metrics.json", "predictions.csv", "report.html")
COMPARISON_FILES = ("comparison.csv", "report.html")


def publish(
    evaluation: Evaluation,
    preprocessing: Preprocessing,
    folder: Path | None,
    title: str,
    extra: Callable[[Page], None] | None = None,
    trained_on: str | None = None,
) -> None:
    """Print the figures and, given a folder, write metrics.json, predictions.csv and report.html.

    The labels are those of the data that the model was ``trained_on``, by default the data that it was measured on.
    """
    metrics = evaluation.metrics
    subtitle = what_was_measured(metrics)
    left_out = [f"Records left out: {len(metrics['left_out'])}."] if metrics["left_out"] else []
    say(f"\n{subtitle}")
    for table in metrics_tables(metrics):
        show_table(table)
    for table in group_tables(metrics):
        say()
        show_table(table[table["Label"] == MACRO_MEAN] if MACRO_MEAN in set(table.get("Label", ())) else table)
    say("\n".join([*explanations(metrics), *metrics["notes"], *left_out]))
    if folder is None:
        return
    write_json(folder / "metrics.json", metrics)
    write_csv(folder / "predictions.csv", evaluation.records)
    source = trained_on or metrics["data"]
    page = Page(title, f"Data: {subtitle}", finding(metrics, source))
    page.cautions += metrics["notes"]
    add_figures(page, metrics, source)
    if extra:
        extra(page)
    add_classifier_results(page, evaluation, preprocessing, source)
    add_left_out(page, metrics["left_out"])
    page.write(folder / "report.html")


def run(
    name: str,
    choice: DataChoice,
    split: str | None,
    labels: list[str] | None,
    by: Sequence[str],
    out: Path | None,
    device: str,
    trust_code: bool = False,
) -> None:
    if name == ST_RULE:
        raise EcgError(f"{name}: is measured beside every monitor; give --model ischemia-monitor")
    model = load_model(name, device, trust_code=trust_code)
    with nullcontext() if out is None else claim(out, RESULTS):
        data = choice.for_model(model, labels)
        announce(model.runtime)
        evaluation = evaluate(model, data, split, by)
        evaluation.metrics[DATA_SETTINGS] = settings_of(data, choice.config(getattr(data, "controls", "all")))
        if split is None and data.provides == "labels" and not all(entry.split for entry in data.entries):
            share = f"{len(data._used(evaluation.metrics['split']))} of the {len(data.entries)} records"
            evaluation.metrics["notes"].append(
                f"This split has {share}. If the model saw none of them, add --split all."
            )
        trained_on = model.bundle.provenance.get("data")
        publish(evaluation, model.preprocessing, out, f"Evaluation: {name}", trained_on=trained_on)
    if out is not None:
        say(f"Report: {out / 'report.html'}")


def publish_comparison(comparison: Comparison, out: Path | None, title: str) -> None:
    say()
    show_table(comparison_page.headline_table(comparison))
    say("\n".join(["", comparison_page.finding(comparison), *comparison.notes]))
    if out is not None:
        table, page = (out / name for name in COMPARISON_FILES)
        write_csv(table, comparison.table)
        comparison_page.comparison_page(comparison, title).write(page)
        say(f"Table:  {table}\nReport: {page}")
