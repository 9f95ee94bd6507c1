import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
import typer

from ecgtorch.cli import app
from ecgtorch.io import write_wfdb

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("command", typer.main.get_command(app).commands)
def test_every_command_has_help(cli, command):
    assert f"Usage: ecgtorch {command}" in cli(f"{command} --help")


def test_help_loads_no_heavy_library():
    script = """
import sys
from ecgtorch.cli import app
for line in (["--help"], ["predict", "--help"]):
    app(line, standalone_mode=False)
assert not {"torch", "numpy", "pandas", "hydra"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_wheel_trains_and_predicts_from_another_folder_without_torchaudio(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert sum(item.file_size for item in wheel.infolist()) < 20e6
        wheel.extractall(tmp_path / "site")
    (tmp_path / "site/torchaudio.py").write_text("raise OSError('libcudart is missing')")
    script = """
from ecgtorch import __file__ as home, load_model, simulate
from ecgtorch.runs import training
training.run(["data.subjects=8", "trainer.max_epochs=1", "output_dir=run"])
print(home, [load_model(name).predict(simulate().record)["status"][0] for name in ("run", "diagnostic")])
"""
    # Without the site module the checkout, which is installed as editable, is out of reach.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])}
    done = subprocess.run(
        [sys.executable, "-S", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.endswith(f"{tmp_path}/site/ecgtorch/__init__.py ['ok', 'ok']\n"), done.stderr[-3000:]


def test_using_a_model_loads_nothing_of_training(record, tmp_path):
    write_wfdb(record, tmp_path / "a")
    script = """
import sys
import ecgtorch.beats, ecgtorch.functional, ecgtorch.metrics.events, ecgtorch.preprocessing, ecgtorch.transforms
assert not {"pandas", "numba", "matplotlib", "wfdb"} & set(sys.modules), "the core is light"
from ecgtorch.cli import app
for name in ("diagnostic", "css-screen"):
    assert app(["predict", sys.argv[1], "--model", name, "--workers", "1"], standalone_mode=False) == 0
heavy = {"lightning", "hydra", "torchmetrics", "matplotlib", "torch._dynamo", "sympy"}
heavy |= {"ecgtorch.data", "ecgtorch.tasks", "ecgtorch.simulation"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.hea"], check=True)
