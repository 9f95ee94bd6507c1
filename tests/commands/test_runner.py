"""What a command gets from the runner."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgtorch import simulate
from ecgtorch.cli import app
from ecgtorch.cli.app import command
from ecgtorch.cli.commands import MODULES
from ecgtorch.cli.flags import OVERWRITE, READING, Paths
from ecgtorch.files.atomic import write_csv
from ecgtorch.io import write_wfdb
from ecgtorch.summary import Summary

PAUSE = "no beat, or no signal, for 4.0 s from 0:02"


def test_a_new_command_takes_a_few_lines(cli, monkeypatch):
    monkeypatch.setattr(app, "registered_commands", list(app.registered_commands))

    @command(READING, OVERWRITE)
    def lengths(run, paths: Paths, out: Path = Path("lengths.csv")) -> None:
        """Write how long each recording lasts."""
        records = run.find(paths)
        run.claim_file(out)
        rows = run.map(lambda record: {"seconds": record.duration}, records, "Measuring")
        write_csv(out, run.tabulate(records, rows))
        run.conclude()

    np.savez("a.npz", signal=simulate(4, 250, leads=["II"]).record.signal)
    assert "none.hea: no such file" in cli("lengths a.npz none.hea --fs 250", 1)
    table = pd.read_csv("lengths.csv")
    assert table["status"].tolist() == ["ok", "no such file"] and table["seconds"][0] == 4
    assert "one of the inputs" in cli("lengths a.npz --out a.npz --overwrite", 2)
    Path("lengths.csv").write_text("mine")
    assert "add --overwrite" in cli("lengths a.npz --fs 250", 2)
    cli("lengths a.npz --fs 500 --overwrite")
    assert pd.read_csv("lengths.csv")["seconds"].tolist() == [2]


def test_every_module_of_a_command_is_listed():
    folder = Path(__file__).parents[2] / "ecgtorch/cli/commands"
    assert {path.stem for path in folder.glob("*.py")} == {"__init__", *MODULES}


def test_a_summary_opens_with_the_pause_and_gives_each_note_once(capsys):
    Summary(["It is fine.", ""], ["ischemia for 30 s", PAUSE], notes=["noisy", "noisy"], limits=["A limit."]).show()
    text, *cautions = capsys.readouterr().out.splitlines()
    assert text.startswith(f"The recording shows {PAUSE}.") and text.endswith("ischemia for 30 s. It is fine.")
    assert cautions == ["Noisy.", "A limit."]


@pytest.mark.parametrize("name", ["beats", "screen"])
def test_the_records_with_a_pause_are_counted_once(cli, name):
    for subject in range(2):
        record = simulate(30, 125, subject=subject, leads=["I", "II", "V5"]).record
        record.signal[:, 1250:2000] = record.signal[:, 1250:1251]
        write_wfdb(record, f"in/s{subject}")
    printed = cli(f"{name} in --out out")
    for text in (printed, Path("out/report.html").read_text("utf-8")):
        assert text.count("In 2 records there is no beat") == 1 and "s0.hea: no beat, or no signal, for" in text
