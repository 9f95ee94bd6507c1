"""``ecgtorch train``."""

from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(ignore_unknown_options=True)
def train(run: "Run", overrides: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...")] = None) -> None:
    """Train a model from a Hydra config.

    \b
    ecgtorch train                                     on simulated ECGs
    ecgtorch train experiment=ischemia_mlp data=ptbxl data.root=DIR output_dir=RUN
    ecgtorch train data=folder data.root=DIR           on recordings listed in DIR/labels.csv
    ecgtorch train experiment=custom network=mynet.MyNet data=arrays data.path=FILE.npz
    ecgtorch train experiment=custom network=xresnet1d101 data=ptbxl
    ecgtorch train experiment=pretrain data.root=DIR   an encoder, without labels
    ecgtorch train data.folds=5                        a cross-validation by subject
    ecgtorch train --multirun seed=0,1,2               a sweep
    ecgtorch train --config-dir DIR experiment=mine    with configs of your own
    ecgtorch train --cfg job                           print every setting

    The same command on the same output_dir resumes the run.
    """
    from ecgtorch.runs import training

    training.run(overrides or [])
