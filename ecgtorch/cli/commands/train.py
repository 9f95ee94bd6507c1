"""``ecgtorch train`` and ``ecgtorch evaluate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEFAULT_MODEL,
    DEVICE,
    OVERWRITE,
    TRUST_CODE,
    ModelName,
    names,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(ignore_unknown_options=True)
def train(run: "Run", overrides: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...")] = None) -> None:
    """Train a model from a Hydra config.

    \b
    ecgtorch train                                     on simulated ECGs
    ecgtorch train experiment=ischemia_mlp data=ptbxl data.root=DIR output_dir=RUN
    ecgtorch train data=folder data.root=DIR           on recordings listed in DIR/labels.csv
    ecgtorch train experiment=custom model.network._target_=mynet.MyNet data=arrays data.path=FILE.npz
    ecgtorch train data.folds=5                        a cross-validation by subject
    ecgtorch train --multirun seed=0,1,2               a sweep
    ecgtorch train --config-dir DIR experiment=mine    with configs of your own
    ecgtorch train --cfg job                           print every setting

    The same command on the same output_dir resumes the run.
    """
    from ecgtorch.runs import training

    training.run(overrides or [])


@command(DEVICE, TRUST_CODE, OVERWRITE)
def evaluate(
    run: "Run",
    overrides: Annotated[list[str] | None, typer.Argument(metavar="data=NAME [data.KEY=VALUE]...")] = None,
    model: ModelName = DEFAULT_MODEL,
    split: Annotated[
        str | None,
        typer.Option(metavar="train|val|test|all", help="By default test, or val where there is no test set."),
    ] = None,
    labels: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The labels to measure, by default all.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for metrics.json and report.html.")
    ] = None,
    config_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of your own configs.")] = None,
) -> None:
    """Measure a model on labelled data.

    \b
    ecgtorch evaluate --model ischemia-mlp data=ptbxl data.root=DIR
    ecgtorch evaluate --model RUN data=folder data.root=DIR --split all
    """
    from ecgtorch.runs import results

    results.run(model, overrides or [], split, names(labels), out, run.device, run.trust_code, config_dir)
