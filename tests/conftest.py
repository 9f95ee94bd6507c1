import os
import shlex
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from hypothesis import HealthCheck, settings
from torch.utils._python_dispatch import TorchDispatchMode

import ecgtorch
from ecgtorch._locks import lock
from ecgtorch.cli import main
from ecgtorch.io import write_episodes, write_wfdb

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# The loggers under test must reach no server.
os.environ |= {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false", "MLFLOW_DISABLE_TELEMETRY": "true"}
os.environ.pop("MLFLOW_TRACKING_URI", None)
if "PYTEST_XDIST_WORKER" in os.environ:
    torch.set_num_threads(1)
    os.environ["OMP_NUM_THREADS"] = "1"


# Resolved now, since tests change the working folder.
SIMULATOR = Path(os.environ.get("ECGTORCH_SIMULATED_GPU", "none")).resolve() / "simulated_gpu.py"


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA device")


@pytest.fixture(autouse=True)
def _isolated(monkeypatch, tmp_path_factory):
    torch.manual_seed(0)
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("ECGTORCH_DATA"):
        pytest.skip("needs the reference databases in ECGTORCH_DATA")
    return Path(os.environ["ECGTORCH_DATA"])


@pytest.fixture(scope="session")
def record():
    return ecgtorch.simulate(subject=1, heart_rate=66).record


@pytest.fixture(scope="session")
def marked_records(tmp_path_factory):
    """A folder of three simulated records, each with an episode from 80 to 140 s that its .atr file marks."""
    folder, leads = tmp_path_factory.mktemp("marked"), ["II", "V5"]
    episode = pd.DataFrame({"start_s": [80], "end_s": [140], "peak_s": [110], "lead": ["V5"], "peak_mv": [-0.15]})
    for number, subject in enumerate((0, 1, 4)):
        heart = ecgtorch.simulate(180, 125, subject=subject, leads=leads, ischemia=1, episodes=[(70, 150)])
        write_wfdb(heart.record, folder / f"p{number}_a")
        write_episodes(episode, 125, leads, folder / f"p{number}_a.atr")
    return folder


@pytest.fixture(scope="session")
def simulated_gpu():
    """A context manager that gives the thread a pretend CUDA device, and yields the counts of what happens on it."""
    if not SIMULATOR.is_file():
        pytest.skip("needs the folder of simulated_gpu.py in ECGTORCH_SIMULATED_GPU")
    if sys.platform != "linux" or not torch.version.cuda or torch.cuda.is_available() or not shutil.which("g++"):
        pytest.skip("the simulated GPU needs Linux, g++, a CUDA build of torch and no real GPU")
    sys.path.append(str(SIMULATOR.parent))
    from simulated_gpu import simulated_gpu

    return simulated_gpu


@pytest.fixture
def gpu(simulated_gpu):
    with simulated_gpu() as counts:
        yield counts


class Ops(TorchDispatchMode):
    """Notes the names of the ops that run, and the types of their results."""

    def __init__(self):
        super().__init__()
        self.names, self.types = set(), set()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        result = op(*args, **kwargs or {})
        self.names.add(op._opname)
        if getattr(result, "is_cuda", False):
            self.types.add(result.dtype)
        return result


@pytest.fixture
def ops():
    return Ops


@pytest.fixture
def own_modules(monkeypatch):
    """Forgets the test's mynet.py and its folder afterwards."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    sys.modules.pop("mynet", None)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its exit code, and returns all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        printed = "".join(capsys.readouterr())
        assert stop.value.code == code, printed
        return printed

    return run


@pytest.fixture
def check_claims(cli, monkeypatch):
    """Given a command that has just filled a folder, checks what it would replace there, without its work."""

    def stop(_):
        raise ecgtorch.EcgError("claimed")

    def check(line, folder):
        files = sorted(Path(folder).iterdir())
        assert files and not any(file.name.startswith(".") for file in files)
        with monkeypatch.context() as patch:
            patch.setattr("ecgtorch.workflows.outputs.staging_folder", stop)
            with lock(Path(folder), ["another.csv"]):
                assert "claimed" in cli(line, 2)
            with lock(Path(folder), [files[0].name]):
                assert "in use by another ecgtorch command" in cli(line, 2)
            shutil.rmtree(folder)
            Path(folder).mkdir()
            for file in files:
                file.write_text("record,status,age\na,seen,61\n")
                assert f"{file.name}: is a file that this command did not write" in cli(line, 2)
                file.unlink()

    return check
