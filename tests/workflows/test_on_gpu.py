"""Whole commands on the simulated GPU."""

from pathlib import Path

import pandas as pd
import pytest
import torch

from ecgtorch.workflows import doctor
from ecgtorch.workflows.run_folder import History

BRIEF = "trainer.max_epochs=1 trainer.check_val_every_n_epoch=1 +trainer.limit_train_batches=3 model.batch_size=4"


def test_a_training_step_waits_at_most_once_and_needs_no_float64(experiment, cli, gpu, ops, monkeypatch):
    monkeypatch.setattr("ecgtorch.functional._common._WITHOUT_FLOAT64", ("cuda",))
    totals = []
    monkeypatch.setattr(
        History, "on_train_batch_start", lambda *_: totals.append((gpu.syncs + gpu.uploads, gpu.launches))
    )
    with ops() as seen:
        printed = cli(f"{experiment[1]} {BRIEF}")
    assert torch.float64 not in seen.types
    assert "Device: cuda:0" in printed and Path("run/model/model.json").exists()
    waits, launches = torch.tensor(totals).diff(dim=0).T
    assert waits.max() <= 1 and launches.min() > 20


@pytest.mark.parametrize("experiment", ["diagnostic"], indirect=True)
def test_a_card_without_bfloat16_trains_in_float16(experiment, cli, gpu, ops, monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device=None: (7, 5))
    with ops() as seen:
        printed = cli(f"{experiment[1]} {BRIEF}")
    assert "precision 16" in printed and torch.float16 in seen.types and torch.bfloat16 not in seen.types
    assert pd.read_csv("run/predictions.csv")["ischemia"].notna().all()


def test_commands_use_the_device_and_say_so(cli, simulated_gpu):
    cli("simulate --out ecgs --subjects 1 --duration 4")
    commands = {"beats": "summary", "screen": "decisions", "similar --library ecgs": "neighbours"}
    commands["monitor --reference ecgs/s1000000_control.hea"] = "s1000000_case.trend"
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
