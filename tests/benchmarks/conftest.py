import runpy
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture(autouse=True)
def root(monkeypatch, tmp_path):
    """An empty folder for the databases. The scripts can import each other, as when they are run."""
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setenv("ECGTORCH_DATA", str(tmp_path / "data"))
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.fixture
def script(monkeypatch, capsys):
    """Runs a script in this process, checks its exit code, and returns all that it printed."""

    def run(name, *arguments, code=0):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        try:
            runpy.run_path(str(BENCHMARKS / name), run_name="__main__")
            exit_code = 0
        except SystemExit as stop:
            exit_code = stop.code
        printed = "".join(capsys.readouterr())
        assert exit_code == code, printed
        return printed

    return run
