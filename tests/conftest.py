import os
import shlex
import shutil
import sys
from collections import Counter
from contextlib import contextmanager, nullcontext
from importlib import metadata
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
import torch
from hypothesis import HealthCheck, settings
from torch.utils._python_dispatch import TorchDispatchMode

import ecgtorch
from ecgtorch.cli import main
from ecgtorch.files.ledger import LEDGER
from ecgtorch.files.locks import lock
from ecgtorch.io import write_episodes, write_wfdb
from ecgtorch.kernels import replay

from any_gpu import IS_POSSIBLE, IS_REAL, any_gpu, without_gpu
from simulated_gpu import NEEDS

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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "on_gpu" in getattr(item, "fixturenames", ()):
            item.add_marker("cuda")


def pytest_report_header():
    gpu = torch.cuda.get_device_name() if IS_REAL else "simulated" if IS_POSSIBLE else "none"
    return f"GPU: {gpu}; Triton: {next((x.version for x in metadata.distributions(name='triton')), 'none')}"


@pytest.fixture(scope="session", autouse=True)
def _on_the_cpu():
    with without_gpu() if IS_REAL else nullcontext():
        yield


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
def on_gpu():
    """A context manager that gives the thread a CUDA device, and yields the counts of what happens on it."""
    if not IS_POSSIBLE:
        pytest.skip(f"needs a GPU, and {NEEDS}")
    return any_gpu


@pytest.fixture
def gpu(on_gpu):
    with on_gpu() as counts:
        yield counts


@pytest.fixture
def replays():
    """A context manager for use on the GPU, which yields how often each function is replayed, by its name."""

    @contextmanager
    def counting():
        calls, recorded = Counter(), replay._recorded

        def spy(function, inputs):
            run = recorded(function, inputs)
            return lambda: calls.update([function.__name__]) or run()

        with patch.object(replay, "_recorded", spy):
            yield calls

    return counting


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
        files = sorted(set(Path(folder).iterdir()) - {Path(folder, LEDGER)})
        assert files and not any(file.name.startswith(".") for file in files)
        with monkeypatch.context() as patch:
            patch.setattr("ecgtorch.files.claims.staging_folder", stop)
            with lock(Path(folder), ["another.csv"]):
                assert "claimed" in cli(line, 2)
            with lock(Path(folder), [files[0].name]):
                assert "in use by another ecgtorch command" in cli(line, 2)
            for file in files:
                edited = next(file.iterdir()) if file.is_dir() else file
                content = edited.read_bytes()
                edited.write_bytes(content + b"\n")
                assert f"{file.name}: has changed since ecgtorch wrote it" in cli(line, 2)
                assert "claimed" in cli(f"{line} --overwrite", 2)
                edited.write_bytes(content)
            shutil.rmtree(Path(folder, LEDGER))
            assert "has no record of writing it" in cli(line, 2)

    return check
