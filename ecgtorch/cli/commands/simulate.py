"""``ecgtorch simulate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    OVERWRITE,
    names,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


_CONDITIONS = {"ischemia": "ischemia", "qt_prolongation": "long_qt", "widening": "CD"}


@command(OVERWRITE)
def simulate(
    run: "Run",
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
) -> None:
    """Write simulated ECGs as WFDB, with labels and true wave bounds."""
    import pandas as pd

    from ecgtorch.console import progress, say
    from ecgtorch.files.atomic import write_csv
    from ecgtorch.files.claims import record_files
    from ecgtorch.io import write_wfdb
    from ecgtorch.simulation import simulator

    control: dict[str, Any] = {"duration": duration, "fs": fs, "species": species, "leads": names(leads)}
    control |= {"noise": noise, "heart_rate": heart_rate}
    changes = {"ischemia": ischemia, "qt_prolongation": qt_prolongation, "widening": widening}
    labels = [label for setting, label in _CONDITIONS.items() if changes[setting]]
    states = {"control": control} | ({"case": control | changes} if labels else {})
    people = {f"s{subject:03d}": subject for subject in range(seed * 1_000_000, seed * 1_000_000 + subjects)}
    files = [file for person in people for state in states for file in record_files(f"{person}_{state}")]
    run.claim(out, ["labels.csv", "waves.csv", *files])
    rows, waves = [], []
    for person, subject in progress(people.items(), "Simulating"):
        for number, (state, options) in enumerate(states.items()):
            name = f"{person}_{state}"
            simulation = simulator.simulate(subject=subject, seed=number, **options)
            write_wfdb(simulation.record, out / name, ["Simulated by ecgtorch; no real person."])
            rows.append({"record": f"{name}.hea", "subject": person} | dict.fromkeys(labels, number))
            waves.append(simulation.waves.round(2).assign(record=f"{name}.hea")[["record", *simulation.waves]])
    write_csv(out / "labels.csv", pd.DataFrame(rows))
    write_csv(out / "waves.csv", pd.concat(waves))
    say(f"Wrote {len(rows)} simulated records to {out}, with labels.csv and their true wave bounds in waves.csv")
