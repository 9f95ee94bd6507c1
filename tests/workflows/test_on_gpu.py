"""Whole commands on the simulated GPU."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import simulate
from ecgtorch.data import BeatData, WaveData
from ecgtorch.data.synthetic_marks import simulated_records
from ecgtorch.workflows import doctor
from ecgtorch.workflows.configuration import config_folder
from ecgtorch.workflows.run_folder import History

SIMULATED = "data=simulated data.subjects=7 data.duration=4"
BRIEF = "trainer.max_epochs=1 trainer.check_val_every_n_epoch=1 +trainer.limit_train_batches=3 model.batch_size=4"
BRIEF += " trainer.enable_progress_bar=false"
MARKS = "data.strips=12 model.task.augment.nstdb=null"
EXPERIMENTS = {
    "ischemia_mlp": SIMULATED,
    "ischemia_paper": "data.subjects=7 data.duration=3",
    "ischemia_ltst": "data.path=windows.npz",
    "css_published": SIMULATED,
    "css_screen": SIMULATED,
    "shape_metric": f"{SIMULATED} model.labels=[NORM,ischemia]",
    "diagnostic": f"{SIMULATED} model.labels=[ischemia]",
    "diagnostic_ablation": f"{SIMULATED} model.labels=[ischemia]",
    "finetune": f"{SIMULATED} model.labels=[ischemia]",
    "detector": MARKS,
    "delineator": MARKS,
}


@pytest.mark.parametrize("name", sorted(path.stem for path in (config_folder() / "experiment").glob("*.yaml")))
def test_a_training_step_waits_at_most_once_and_needs_no_float64(name, cli, gpu, ops, monkeypatch):
    monkeypatch.setattr("ecgtorch.functional._common._WITHOUT_FLOAT64", ("cuda",))
    for data in (BeatData, WaveData):
        monkeypatch.setattr(data, "list_records", lambda _: simulated_records(3))
        monkeypatch.setattr(data, "further_records", lambda _: [])
    monkeypatch.setattr("ecgtorch.data.strips._VALIDATION_STRIPS", 4)
    if name == "ischemia_ltst":
        signals = [
            1000 * simulate(8, 50, subject=n // 2, ischemia=n % 2, leads=["II"]).record.signal[0] for n in range(14)
        ]
        rows = np.arange(14)
        np.savez(
            "windows.npz", signal_uV=torch.stack(signals), ischemic=rows % 2, subject=rows // 2, start_s=rows, fs=50
        )
    totals = []
    monkeypatch.setattr(
        History, "on_train_batch_start", lambda *_: totals.append((gpu.syncs + gpu.uploads, gpu.launches))
    )
    with ops() as seen:
        printed = cli(f"train experiment={name} {EXPERIMENTS[name]} {BRIEF} output_dir=run")
    assert torch.float64 not in seen.types
    assert "Device: cuda:0" in printed and Path("run/model/model.json").exists()
    waits, launches = torch.tensor(totals).diff(dim=0).T
    assert waits.max() <= 1 and launches.min() > 20


def test_a_card_without_bfloat16_trains_in_float16(cli, gpu, ops, monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device=None: (7, 5))
    with ops() as seen:
        printed = cli(f"train experiment=diagnostic {EXPERIMENTS['diagnostic']} {BRIEF} output_dir=run")
    assert "precision 16" in printed and torch.float16 in seen.types and torch.bfloat16 not in seen.types
    assert pd.read_csv("run/predictions.csv")["ischemia"].notna().all()


def test_commands_use_the_device_and_say_so(cli, simulated_gpu):
    cli("simulate --out ecgs --subjects 1 --duration 4")
    commands = {"beats": "summary", "screen": "decisions", "similar --library ecgs": "neighbours"}
    for command, table in commands.items():
        assert "Device: cpu" in cli(f"{command} ecgs --out cpu")
        with simulated_gpu() as counts:
            assert "Device: cuda:0" in cli(f"{command} ecgs --out gpu")
        assert counts.launches > 300
        pd.testing.assert_frame_equal(*(pd.read_csv(f"{where}/{table}.csv") for where in ("cpu", "gpu")), atol=1e-3)


def test_predict_waits_once_for_its_journal_and_once_for_its_results(cli, gpu):
    cli("simulate --out ecgs --subjects 2 --duration 4")
    assert "4 of 4 records scored" in cli("predict ecgs --device cuda --out p.csv")
    assert gpu.syncs == 2


def test_the_doctor_passes_on_a_sound_device(cli, gpu, monkeypatch):
    monkeypatch.setattr(doctor, "shipped_models", lambda: ["ischemia-mlp"])
    monkeypatch.setattr(doctor, "_GPU_RECORDS", 8)
    printed = cli("doctor --seconds 0.01")
    assert "Simulated GPU" in printed and "Triton" in printed and f"torch {torch.__version__.split('+')[0]}" in printed
    assert int(next(line for line in printed.splitlines() if line.startswith("ischemia-mlp")).split()[-1]) > 0


def test_the_doctor_finds_a_wrong_kernel(cli, monkeypatch):
    from ecgtorch.kernels import alignment_cpu

    solve = alignment_cpu.solve
    monkeypatch.setattr(alignment_cpu, "solve", lambda problem, wanted: solve(problem._replace(gamma=1.0), wanted))
    monkeypatch.setattr(doctor, "shipped_models", lambda: ["detector"])
    failed = [line.split("  ")[0] for line in cli("doctor --seconds 0", 1).splitlines() if "FAILED" in line]
    assert failed == ["soft-DTW", "arc matching"]
