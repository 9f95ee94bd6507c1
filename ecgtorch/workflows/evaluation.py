"""``ecgtorch evaluate``, and the results that training shares with it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ecgtorch._files import write_csv, write_json
from ecgtorch.errors import EcgError
from ecgtorch.evaluation import Evaluation, evaluate
from ecgtorch.inference import Model, load_model
from ecgtorch.report.classifier_page import SPLIT_NAMES, add_classifier_results, add_left_out, metrics_table
from ecgtorch.report.page import Page
from ecgtorch.workflows.configuration import build, compose
from ecgtorch.workflows.console import announce, say, show_table

_INTERVALS = "In brackets: 95 % intervals from a bootstrap over subjects."
_DECISIONS = (
    "Unknown: {unknown:.1%} of records. Called normal: {abnormal_called_normal:.1%} of the abnormal. "
    "Called abnormal: {normal_called_abnormal:.1%} of the normal."
)


def publish(
    evaluation: Evaluation, model: Model, folder: Path | None, title: str, extra: Callable[[Page], None] | None = None
) -> None:
    """Print the figures and, given a folder, write metrics.json, predictions.csv and report.html."""
    metrics = evaluation.metrics
    subtitle, table = f"{metrics['data']}, {SPLIT_NAMES[metrics['split']]}", metrics_table(metrics)
    left_out = [f"Records left out: {len(metrics['left_out'])}."] if metrics["left_out"] else []
    summary = [_INTERVALS]
    if "decisions" in metrics:
        summary.append(_DECISIONS.format_map(metrics["decisions"]))
    say(f"\n{subtitle}")
    show_table(table)
    say("\n".join([*summary, *metrics["notes"], *left_out]))
    if folder is None:
        return
    write_json(folder / "metrics.json", metrics)
    write_csv(folder / "predictions.csv", evaluation.records)
    page = Page(title, subtitle)
    page.notes(metrics["notes"])
    page.heading("Results")
    page.table(table)
    page.text(" ".join(summary))
    add_classifier_results(page, evaluation, model.preprocessing)
    if extra:
        extra(page)
    add_left_out(page, metrics["left_out"])
    page.write(folder / "report.html")


def run(
    name: str, overrides: Sequence[str], split: str | None, labels: list[str] | None, out: Path | None, device: str
) -> None:
    model = load_model(name, device)
    if others := [text for text in overrides if not text.lstrip("+~").startswith(("data=", "data."))]:
        raise EcgError(f"bad override: {others[0]!r}; evaluate takes data=NAME and data.KEY=VALUE")
    if not any(text.startswith("data=") for text in overrides):
        raise EcgError("name the data, such as: data=ptbxl data.root=DIR, or data=folder data.root=DIR")
    data = build(compose(overrides).data, preprocessing=model.preprocessing, labels=labels or model.labels)
    data.device = model.device
    announce(model.runtime)
    evaluation = evaluate(model, data, split)
    if model.bundle.provenance.get("data") == data.description and evaluation.metrics["split"] != "test":
        evaluation.metrics["notes"].append("The model was trained or chosen on these data, which flatters the figures.")
    publish(evaluation, model, out, f"Evaluation: {name}")
    if out is not None:
        say(f"Report: {out / 'report.html'}")
