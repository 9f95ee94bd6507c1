"""``ecgtorch evaluate``, and the results that training shares with it."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

from ecgtorch.console import announce, say, show_table
from ecgtorch.errors import EcgError
from ecgtorch.evaluation import Evaluation, evaluate
from ecgtorch.files.atomic import write_csv, write_json
from ecgtorch.files.claims import claim
from ecgtorch.inference import load_model
from ecgtorch.inference.monitors.choice import ST_RULE
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.report.classifier_page import add_classifier_results, add_figures, add_left_out
from ecgtorch.report.evaluation_words import finding
from ecgtorch.report.figure_tables import explanations, metrics_tables, what_was_measured
from ecgtorch.report.page import Page
from ecgtorch.runs.configuration import build, compose, covariates_keyword, target_keyword

RESULTS = ("metrics.json", "predictions.csv", "report.html")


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
    say("\n".join([*explanations(metrics), *metrics["notes"], *left_out]))
    if folder is None:
        return
    write_json(folder / "metrics.json", metrics)
    write_csv(folder / "predictions.csv", evaluation.records)
    source = trained_on or metrics["data"]
    page = Page(title, f"Data: {subtitle}", finding(metrics, source))
    page.cautions += metrics["notes"]
    add_figures(page, metrics, source)
    add_classifier_results(page, evaluation, preprocessing, source)
    if extra:
        extra(page)
    add_left_out(page, metrics["left_out"])
    page.write(folder / "report.html")


def run(
    name: str,
    overrides: Sequence[str],
    split: str | None,
    labels: list[str] | None,
    out: Path | None,
    device: str,
    trust_code: bool = False,
    config_dir: Path | None = None,
) -> None:
    if name == ST_RULE:
        raise EcgError(f"{name}: is measured beside every monitor; give --model ischemia-monitor")
    model = load_model(name, device, trust_code=trust_code)
    others = [text for text in overrides if not text.lstrip("+~").startswith(("data=", "data."))]
    if others:
        raise EcgError(f"bad override: {others[0]!r}; evaluate takes data=NAME and data.KEY=VALUE")
    if not any(text.startswith("data=") for text in overrides):
        raise EcgError("name the data, such as: data=ptbxl data.root=DIR, or data=folder data.root=DIR")
    with nullcontext() if out is None else claim(out, RESULTS):
        config = compose([f"++model.controls={model.bundle.provenance.get('controls', 'all')}", *overrides], config_dir)
        shared = {"preprocessing": model.preprocessing, "labels": labels or model.labels}
        covariates = [covariate.name for covariate in model.covariates]
        data = build(config.data, **shared, **target_keyword(model.bundle.target), **covariates_keyword(covariates))
        data.device = model.device
        announce(model.runtime)
        evaluation = evaluate(model, data, split)
        if split is None and data.provides == "labels" and not all(entry.split for entry in data.entries):
            share = f"{len(data._used(evaluation.metrics['split']))} of the {len(data.entries)} records"
            evaluation.metrics["notes"].append(
                f"This split has {share}. If the model saw none of them, add --split all."
            )
        trained_on = model.bundle.provenance.get("data")
        publish(evaluation, model.preprocessing, out, f"Evaluation: {name}", trained_on=trained_on)
    if out is not None:
        say(f"Report: {out / 'report.html'}")
