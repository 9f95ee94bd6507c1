"""``ecgtorch simulate``."""

from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch.console import progress, say
from ecgtorch.files.atomic import write_csv
from ecgtorch.files.claims import claim, record_files
from ecgtorch.io import write_wfdb
from ecgtorch.simulation.simulator import simulate

_CONDITIONS = {"ischemia": "ischemia", "qt_prolongation": "long_qt", "widening": "CD"}


def run(out: Path, subjects: int, seed: int, **settings: Any) -> None:
    """Each subject gives a control record and, if a condition is set, one with it."""
    labels = [label for setting, label in _CONDITIONS.items() if settings[setting]]
    states = {"control": settings | dict.fromkeys(_CONDITIONS, 0.0)} | ({"case": settings} if labels else {})
    people = {f"s{subject:03d}": subject for subject in range(seed * 1_000_000, seed * 1_000_000 + subjects)}
    files = [file for person in people for state in states for file in record_files(f"{person}_{state}")]
    rows, waves = [], []
    with claim(out, ["labels.csv", "waves.csv", *files]):
        for person, subject in progress(people.items(), "Simulating"):
            for number, (state, options) in enumerate(states.items()):
                name = f"{person}_{state}"
                simulation = simulate(subject=subject, seed=number, **options)
                write_wfdb(simulation.record, out / name, ["Simulated by ecgtorch; no real person."])
                rows.append({"record": f"{name}.hea", "subject": person} | dict.fromkeys(labels, number))
                waves.append(simulation.waves.round(2).assign(record=f"{name}.hea")[["record", *simulation.waves]])
        write_csv(out / "labels.csv", pd.DataFrame(rows))
        write_csv(out / "waves.csv", pd.concat(waves))
    say(f"Wrote {len(rows)} simulated records to {out}, with labels.csv and their true wave bounds in waves.csv")
