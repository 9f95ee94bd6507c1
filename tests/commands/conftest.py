import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from ecgtorch import simulate
from ecgtorch.data.databases.annotated import annotated_entries
from ecgtorch.io import write_wfdb
from ecgtorch.recipes.arrhythmia import strips
from ecgtorch.recipes.arrhythmia.meanings import throughout
from ecgtorch.recipes.beat_types.beats import TypeData
from ecgtorch.recipes.delineator.strips import WaveData
from ecgtorch.recipes.detector.strips import BeatData
from ecgtorch.recipes.simulated_marks import simulated_records

SIMULATED = "data=simulated data.subjects=7 data.duration=4"
MARKS = "data.strips=12 model.task.augment.nstdb=null"
PAIRS = "data=episodes data.root=marked data.strips=12 data.ptbxl=false"
CUSTOM = "model.network._target_=mynet.MyNet data=arrays data.path=d.npz model.preprocessing.leads=[I,II]"
EXPERIMENTS = {
    "age": f"{SIMULATED} model.labels=[ischemia] model.preprocessing.window=4",
    "arrhythmia": f"{MARKS} model.batch_size=4",
    "baseline": f"{SIMULATED} model.labels=[ischemia] model.preprocessing.window=4 network=xresnet1d18",
    "beat_types": f"{MARKS} model.batch_size=4",
    "css_published": SIMULATED,
    "css_screen": SIMULATED,
    "custom": f"{CUSTOM} model.target=multiclass model.labels=[a,b,c]",
    "custom_distance": f"{SIMULATED} model.labels=[ischemia] model.network._target_=torch.nn.Conv1d "
    "model.preprocessing.leads=[II,V5] +model.network={in_channels:2,out_channels:4,kernel_size:4,stride:4}",
    "delineator": MARKS,
    "detector": MARKS,
    "diagnostic": f"{SIMULATED} model.labels=[ischemia] model.preprocessing.window=4",
    "diagnostic_ablation": f"{SIMULATED} model.labels=[ischemia] model.preprocessing.window=4",
    "electrodes": "data.root=ptb model.preprocessing.window=4",
    "encoder": "data.root=. model.preprocessing.window=4 data.val_share=0.2",
    "finetune": f"{SIMULATED} model.labels=[abnormal] model.preprocessing.window=4",
    "ischemia_ltst": "data.path=windows.npz",
    "ischemia_mlp": SIMULATED,
    "ischemia_monitor": PAIRS,
    "ischemia_paper": "data.subjects=7 data.duration=3",
    "linear_probe": f"{SIMULATED} model.labels=[abnormal] model.preprocessing.window=4",
    "lone_lead_noise": "data.root=hand/cinc2017 data.ptbxl=ptb model.preprocessing.window=4 data.val_share=0.3",
    "monitor_mlp": PAIRS,
    "pretrain": f"{SIMULATED} model.preprocessing.window=4 data.subjects=14",
    "rhythm": "data.root=hand/cinc2017 model.preprocessing.window=9 data.val_share=0.3",
    "shape_metric": f"{SIMULATED} model.labels=[NORM,ischemia]",
    "statements": f"{SIMULATED} model.labels=[ischemia] model.preprocessing.window=4",
}
MY_NET = """
from torch import nn

class MyNet(nn.Module):
    def __init__(self, outputs, width=8):
        super().__init__()
        self.body = nn.Sequential(nn.Conv1d(2, width, 9, 4), nn.ReLU(), nn.AdaptiveAvgPool1d(1), nn.Flatten())
        self.head = nn.Linear(width, outputs)

    def forward(self, x):
        return self.head(10 * self.body(x))
"""


def write_hand_held(folder):
    """Simulated records in the layout of the Challenge of 2017."""
    kinds = {"N": {}, "A": {"fibrillation": True}, "O": {"ectopics": 0.4}, "~": {"noise": 0.15}}
    names = {f"A{ord(code)}{subject}": (code, subject) for code in kinds for subject in range(5)}
    for name, (code, subject) in names.items():
        write_wfdb(simulate(9, 100, subject=subject, leads=["I"], **kinds[code]).record, folder / name)
    (folder / "REFERENCE.csv").write_text("".join(f"{name},{code}\n" for name, (code, _) in names.items()))


def write_ptbxl(folder):
    """Simulated records in the layout of PTB-XL, enough for each placement of the electrodes to be drawn."""
    rows = ["ecg_id,patient_id,scp_codes,strat_fold,filename_lr"]
    for number in range(120):
        write_wfdb(simulate(4, 100, subject=number).record, folder / str(number))
        rows.append(f"{number},{number},{{'NORM': 100}},{1 + number % 9},{number}")
    (folder / "ptbxl_database.csv").write_text("\n".join(rows))
    (folder / "scp_statements.csv").write_text(",diagnostic_class,diagnostic_subclass\nNORM,NORM,NORM\n")


@pytest.fixture(autouse=True)
def _blank_pictures(request, monkeypatch):
    """Turning its plots into pixels is half of a short run. Only tests that are marked ``draws`` do it."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("ecgtorch.report.page.png_bytes", lambda figure: b"")


@pytest.fixture(scope="session")
def arrays():
    """Two records each of 30 subjects. The class sets the gain, so a small network learns it in a few steps."""
    rows = np.arange(60)
    hearts = [simulate(4, 100, subject=1, seed=row, leads=["I", "II"]).record.signal.numpy() for row in rows]
    gains = np.float32([0.5, 1.5, 3])[rows % 3]
    return {"signals": np.stack(hearts) * gains[:, None, None], "targets": rows % 3, "subjects": rows // 2, "fs": 100}


@pytest.fixture
def custom(cli, arrays, own_modules):
    """Puts mynet.py and d.npz in the working folder, and gives the start of a command that trains on them."""
    Path("mynet.py").write_text(MY_NET)
    np.savez("d.npz", **arrays)
    return f"train experiment=custom {EXPERIMENTS['custom']} model.batch_size=8 trainer.enable_progress_bar=false"


@pytest.fixture
def experiment(request, custom, monkeypatch):
    """The name of the experiment that a test asks for, and the start of a command that runs it briefly."""
    for data in (BeatData, TypeData, WaveData):
        monkeypatch.setattr(data, "list_entries", lambda _: annotated_entries(simulated_records(3), "made up"))
        monkeypatch.setattr(data, "further_records", lambda _: [])
    if request.param == "arrhythmia":
        hearts = [throughout(item, name) for item, name in zip(simulated_records(6), ["N", "AFIB"] * 3, strict=True)]
        for name, items in (("mitdb_records", hearts), ("svdb_records", []), ("vfdb_records", [])):
            monkeypatch.setattr(strips, name, lambda _, items=items: items)
        monkeypatch.setattr(strips.RhythmData, "further_records", lambda _: [])
    monkeypatch.setattr("ecgtorch.data.drawing._VALIDATION_EXAMPLES", 4)
    if request.param == "ischemia_ltst":
        rows = np.arange(14)
        hearts = [simulate(8, 50, subject=n // 2, ischemia=n % 2, leads=["II"]).record.signal[0] for n in range(14)]
        labels = {"ischemic": rows % 2, "subject": rows // 2, "start_s": rows}
        np.savez("windows.npz", signal_uV=1000 * torch.stack(hearts), fs=50, **labels)
    if request.param in ("rhythm", "lone_lead_noise"):
        write_hand_held(Path("hand/cinc2017"))
    if request.param == "encoder":
        write_hand_held(Path("cinc2017"))
        write_ptbxl(Path("ptb-xl"))
    if request.param in ("electrodes", "lone_lead_noise"):
        write_ptbxl(Path("ptb"))
    if EXPERIMENTS[request.param] == PAIRS:
        shutil.copytree(request.getfixturevalue("marked_records"), "marked")
    quiet = "trainer.enable_progress_bar=false output_dir=run"
    return request.param, f"train experiment={request.param} {EXPERIMENTS[request.param]} {quiet}"


@pytest.fixture
def torchrun():
    """Runs a command line as two processes that meet on the loopback interface."""

    def run(line):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        launcher = (
            f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port} -m ecgtorch"
        )
        environment = os.environ | ({"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {})
        done = subprocess.run(
            [sys.executable, *launcher.split(), *line.split()],
            env=environment,
            capture_output=True,
            text=True,
            timeout=400,
        )
        assert done.returncode == 0, done.stderr[-3000:]

    return run
