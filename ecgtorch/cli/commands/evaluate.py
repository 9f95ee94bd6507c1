"""``ecgtorch evaluate``, ``ecgtorch compare`` and ``ecgtorch calibrate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import DEFAULT_MODEL, DEVICE, OVERWRITE, TRUST_CODE, ModelName, names

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run

_SPLITS = "train|val|test|all"
Data = Annotated[list[str] | None, typer.Argument(metavar="data=NAME [data.KEY=VALUE]...")]
Split = Annotated[str | None, typer.Option(metavar=_SPLITS, help="By default test, or val where there is no test set.")]
Labels = Annotated[str | None, typer.Option(metavar="A,B,...", help="The labels to use, by default all.")]
By = Annotated[
    str | None,
    typer.Option(
        metavar="COLUMN,...", help="Also by these columns of the labels. Numbers come in quartiles, or as in age:40:60."
    ),
]
LabelMap = Annotated[
    str | None,
    typer.Option(
        "--map", metavar="FILE|A=B,...", help="What the data call the model's labels: a table of pairs, or AFIB=AF."
    ),
]
ConfigDir = Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of your own configs.")]


@command(DEVICE, TRUST_CODE, OVERWRITE)
def evaluate(
    run: "Run",
    overrides: Data = None,
    model: ModelName = DEFAULT_MODEL,
    split: Split = None,
    labels: Labels = None,
    by: By = None,
    label_map: LabelMap = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for metrics.json and report.html.")
    ] = None,
    config_dir: ConfigDir = None,
) -> None:
    """Measure a model on labelled data.

    \b
    ecgtorch evaluate --model ischemia-mlp data=ptbxl data.root=DIR --by sex,age
    ecgtorch evaluate --model statements data=challenge data.root=DIR --split all
    ecgtorch evaluate --model RUN data=folder data.root=DIR --split all --map AFIB=AF
    """
    from ecgtorch.runs import labelled_data, results

    choice = labelled_data.DataChoice(overrides or [], config_dir, label_map)
    results.run(model, choice, split, names(labels), names(by) or (), out, run.device, run.trust_code)


@command(DEVICE, TRUST_CODE, OVERWRITE)
def compare(
    run: "Run",
    arguments: Annotated[list[str], typer.Argument(metavar="A B [data=NAME [data.KEY=VALUE]...]")],
    by: By = None,
    labels: Labels = None,
    shared: Annotated[bool, typer.Option("--shared", help="Use the records that both were scored on.")] = False,
    split: Split = None,
    label_map: LabelMap = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for comparison.csv and report.html.")
    ] = None,
    config_dir: ConfigDir = None,
) -> None:
    """Test whether one model beats another, with intervals that are paired by subject.

    A and B are runs, models or tables of predictions. With data=..., runs and models are scored on those data, and
    tables get their labels from there.

    \b
    ecgtorch compare RUN_A RUN_B --by sex,age --out DIR
    ecgtorch compare diagnostic RUN
    ecgtorch compare ours.csv theirs.csv data=folder data.root=DIR
    """
    from ecgtorch.runs.comparing import run_compare

    data = {"config_dir": config_dir, "label_map": label_map}
    options = {"split": split, "labels": names(labels), "device": run.device, "trust_code": run.trust_code}
    run_compare(arguments, names(by) or (), shared, out, data, **options)


@command(DEVICE, TRUST_CODE, OVERWRITE)
def calibrate(
    run: "Run",
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the new model and its report.")],
    overrides: Data = None,
    model: ModelName = DEFAULT_MODEL,
    split: Annotated[str, typer.Option(metavar=_SPLITS, help="The records to fit on.")] = "all",
    labels: Labels = None,
    label_map: LabelMap = None,
    config_dir: ConfigDir = None,
) -> None:
    """Refit a model's calibration and thresholds on another site's labelled records.

    \b
    ecgtorch calibrate --model statements data=folder data.root=DIR --out ours
    ecgtorch predict PATH --model ours
    """
    from ecgtorch.runs import calibrating, labelled_data

    choice = labelled_data.DataChoice(overrides or [], config_dir, label_map)
    calibrating.run_calibrate(model, choice, split, names(labels), out, run.device, run.trust_code)
