"""Commands that train and use models."""

from pathlib import Path
from typing import Annotated

import typer

from ecgtorch.cli.app import (
    DEFAULT_MODEL,
    Columns,
    Device,
    Encoding,
    Fs,
    Gain,
    Leads,
    ModelName,
    NoGuard,
    Overwrite,
    Paths,
    TrustCode,
    Units,
    app,
    exit_for,
    names,
    reading,
)


@app.command()
def predict(
    paths: Paths,
    model: ModelName = DEFAULT_MODEL,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv|.parquet", help="Write the table of results here.")
    ] = None,
    page: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a sortable page that links to each record's ECG.")
    ] = None,
    style: Annotated[
        str,
        typer.Option(
            "--print",
            metavar="auto|words|table",
            help="How to print each record. Without --out, auto gives words in a terminal and the table in a pipe.",
        ),
    ] = "auto",
    per: Annotated[
        str,
        typer.Option(
            metavar="auto|record|window|beat",
            help="What a row stands for. With auto, a recording of over five minutes gets a row per window.",
        ),
    ] = "auto",
    reference: Annotated[
        str | None, typer.Option(metavar="PATH", help="The subject's baseline record, for a model that uses one.")
    ] = None,
    device: Device = "auto",
    precision: Annotated[
        str, typer.Option(metavar="32|bf16|16|auto", help="The precision in which the network runs.")
    ] = "32",
    workers: Annotated[
        int | None, typer.Option(min=0, help="How many processes read files ahead. By default it follows the cores.")
    ] = None,
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    trust_code: TrustCode = False,
    no_guard: NoGuard = False,
    overwrite: Overwrite = False,
) -> None:
    """Score recordings with a model.

    A record that fails gets a row with its reason, and the exit code is then 1. With --out, the same command
    resumes a run that was killed. --model also takes an exported .onnx file.
    """
    from ecgtorch.cli.commands import prediction

    options = {"per": per, "reference": reference} | reading(fs, units, leads, encoding, gain, columns)
    guard = False if no_guard else None
    exit_for(prediction.run(paths, model, out, device, precision, workers, trust_code, guard, page, style, **options))


@app.command(context_settings={"ignore_unknown_options": True})
def train(overrides: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...")] = None) -> None:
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


@app.command()
def evaluate(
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
    device: Device = "auto",
    trust_code: TrustCode = False,
    config_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder of your own configs.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure a model on labelled data.

    \b
    ecgtorch evaluate --model ischemia-mlp data=ptbxl data.root=DIR
    ecgtorch evaluate --model RUN data=folder data.root=DIR --split all
    """
    from ecgtorch.runs import results as evaluation

    evaluation.run(model, overrides or [], split, names(labels), out, device, trust_code, config_dir)


@app.command()
def export(
    out: Annotated[Path, typer.Option(metavar="FILE.onnx|FILE.pt2", help="The ending chooses ONNX or torch.export.")],
    model: ModelName = DEFAULT_MODEL,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="Export the whole pipeline, for raw signals at this rate.")
    ] = None,
    trust_code: TrustCode = False,
    overwrite: Overwrite = False,
) -> None:
    """Export a model, checked against torch.

    With --fs the file takes one window (or 10 s) of the model's leads in mV, as they were recorded. Without it the
    file takes examples that are already resampled, filtered and cut.
    """
    from ecgtorch import inference
    from ecgtorch.files import claims as outputs

    with outputs.claim_file(out):
        loaded = inference.load_model(model, trust_code=trust_code)
        difference, left_out = inference.export(loaded, out, fs)
    print(f"Wrote {out}; it differs from torch by at most {difference:.1e}")
    if fs is not None:
        leads = " ".join(loaded.preprocessing.leads)
        print(f"It takes {loaded._export_plan.seconds:g} s in mV at {fs:g} Hz, of the leads {leads} in that order.")
        print("Fill gaps, and the end of a shorter signal, with NaN.")
    elif isinstance(loaded, inference.Monitor):
        print("It takes one lead's mean beat beside its reference beat. ecgtorch monitor --model takes an ONNX file.")
    else:
        print("It takes examples that are already resampled, filtered and cut. With --fs HZ it takes raw signals.")
    if left_out:
        print(f"ONNX cannot hold {left_out}. For the whole model, export to a .pt2 file.")


@app.command()
def doctor(
    device: Device = "auto",
    precision: Annotated[
        str, typer.Option(metavar="32|bf16|16|auto", help="The precision in which the networks are timed.")
    ] = "32",
    seconds: Annotated[float, typer.Option(min=0, help="How long to time each model.")] = 2.0,
) -> None:
    """Check this installation on a device, and time the shipped models there.

    It prints the versions and the chosen device, compares the kernels and each model with a reference on the CPU,
    and measures records a second on simulated recordings. The exit code is 1 if a check fails.
    """
    from ecgtorch.cli.commands import doctor

    exit_for(doctor.run(device, precision, seconds))
