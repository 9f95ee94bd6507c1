"""Commands that make or fetch data."""

from pathlib import Path
from typing import Annotated

import typer

from ecgtorch.cli.app import Overwrite, app, names


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the records go.")] = Path("simulated"),
    subjects: Annotated[
        int, typer.Option(min=1, help="How many people to simulate. Each gets a healthy record and a changed one.")
    ] = 5,
    duration: Annotated[float, typer.Option(metavar="SECONDS", help="The length of each record.")] = 10.0,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="500 for a human, 2000 for a rabbit.")] = None,
    species: Annotated[str, typer.Option(metavar="human|rabbit")] = "human",
    leads: Annotated[str | None, typer.Option(metavar="I,II,...", help="By default the species' own.")] = None,
    heart_rate: Annotated[float | None, typer.Option(metavar="BPM", help="By default each subject's own.")] = None,
    ischemia: Annotated[float, typer.Option(help="How ischemic the changed record is, from 0 to 1.")] = 0.8,
    qt_prolongation: Annotated[float, typer.Option(help="The share by which its QT interval grows.")] = 0.0,
    widening: Annotated[float, typer.Option(help="The share by which its P wave and QRS complex widen.")] = 0.0,
    noise: Annotated[float, typer.Option(metavar="MV", help="RMS of the white noise.")] = 0.01,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the subjects.")] = 1,
    overwrite: Overwrite = False,
) -> None:
    """Write simulated ECGs as WFDB, with labels and true wave bounds."""
    from ecgtorch.cli.commands import simulation

    recording = {"duration": duration, "fs": fs, "species": species, "leads": names(leads), "noise": noise}
    heart = {"heart_rate": heart_rate, "ischemia": ischemia, "qt_prolongation": qt_prolongation, "widening": widening}
    simulation.run(out, subjects, seed, **recording, **heart)


@app.command()
def download(
    database: Annotated[str, typer.Argument(help="ptb-xl, ptbdb, ludb, mitdb, nstdb, qtdb, edb, ltstdb or ecgrdvq.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="It goes in DIR/DATABASE. By default $ECGTORCH_DATA, or else data."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Such as 'records100/*'; may be repeated.")
    ] = None,
    mirror: Annotated[str | None, typer.Option(metavar="URL", help="A server with PhysioNet's layout.")] = None,
) -> None:
    """Fetch a PhysioNet database, with checksums. Run it again to resume."""
    from ecgtorch.data.databases import physionet

    folder = physionet.download(database, out, only or (), mirror or physionet.PHYSIONET)
    print(f"{database} is in {folder}. Its licence and citation: https://physionet.org/content/{database}/")
