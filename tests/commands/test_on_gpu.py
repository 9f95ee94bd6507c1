"""Whole commands on a GPU."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from safetensors.torch import load_file

from ecgtorch import Record, load_model, monitor, simulate
from ecgtorch.cli import device_checks as doctor
from ecgtorch.cli import kernel_checks
from ecgtorch.io import write_wfdb
from ecgtorch.runs.run_folder import History

from experiments import one_per_task

KINDS_OF_MODEL = (
    *("custom", "age", "ischemia_mlp", "diagnostic", "statements", "rhythm", "css_screen", "shape_metric"),
    *("detector", "delineator", "beat_types", "arrhythmia", "ischemia_monitor", "baseline", "pretrain"),
)
BRIEF = "trainer.max_epochs=1 trainer.check_val_every_n_epoch=1 +trainer.limit_train_batches=3 model.batch_size=4"


@pytest.mark.parametrize("experiment", one_per_task(), indirect=True)
def test_a_training_step_waits_at_most_once_and_needs_no_float64(experiment, cli, gpu, ops, monkeypatch):
    monkeypatch.setattr("ecgtorch.tensors.precision._WITHOUT_FLOAT64", ("cuda",))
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


@pytest.mark.parametrize("experiment", one_per_task(KINDS_OF_MODEL), indirect=True)
def test_a_short_training_and_a_prediction(experiment, cli, on_gpu):
    records = [simulate(10, 250, subject=subject, ischemia=subject).record for subject in range(2)]
    with on_gpu(counted=False):
        assert "Device: cuda:0" in cli(f"{experiment[1]} {BRIEF}")
        table = load_model("run", "cuda", trust_code=True, guard=False).predict(records)
    expected = load_model("run", trust_code=True, guard=False).predict(records)
    # After so few steps a detector may find no beats, and the bounds of a delineator hang on its rounding.
    assert set(table["status"]) <= ({"ok", "no beats found"} if experiment[0] == "detector" else {"ok"})
    compared = ["status", "beats"] if experiment[0] == "delineator" else list(expected)
    pd.testing.assert_frame_equal(table[compared], expected[compared], atol=1e-2, rtol=1e-2)


@pytest.mark.parametrize("experiment", one_per_task(KINDS_OF_MODEL), indirect=True)
def test_replayed_steps_train_the_same_weights(experiment, cli, on_gpu, replays, monkeypatch):
    monkeypatch.setattr("ecgtorch.tasks.replayed_step._FEWEST_STEPS", 1)
    settings = "trainer.max_epochs=2 +trainer.limit_train_batches=4 model.batch_size=2 overwrite=true"
    weights = []
    for option in ("model.task.cuda_graph=false", ""):
        with on_gpu(counted=False), replays() as calls:
            cli(f"{experiment[1]} {settings} {option}")
        weights.append(load_file("run/model/weights.safetensors"))
        # The first two need the host in every step, and the third is the user's own code.
        is_replayed = not option and experiment[0] not in ("css_screen", "detector", "custom")
        assert (calls["with_gradients"] >= 3) == is_replayed, calls
    torch.testing.assert_close(*weights, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("experiment", ["diagnostic"], indirect=True)
def test_a_card_without_bfloat16_trains_in_float16(experiment, cli, gpu, ops, monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device=None: (7, 5))
    with ops() as seen:
        printed = cli(f"{experiment[1]} {BRIEF}")
    assert "precision 16" in printed and torch.float16 in seen.types and torch.bfloat16 not in seen.types
    assert pd.read_csv("run/predictions.csv")["ischemia"].notna().all()


def test_commands_use_the_device_and_say_so(cli, on_gpu):
    cli("simulate --out ecgs --subjects 1 --duration 4")
    commands = {"beats": "summary", "screen": "decisions", "similar --library ecgs": "neighbours"}
    commands["monitor --reference ecgs/s1000000_control.hea"] = "s1000000_case.trend"
    for command, table in commands.items():
        assert "Device: cpu" in cli(f"{command} ecgs --out cpu")
        with on_gpu() as counts:
            assert "Device: cuda:0" in cli(f"{command} ecgs --out gpu")
        assert counts.launches > 300
        pd.testing.assert_frame_equal(*(pd.read_csv(f"{where}/{table}.csv") for where in ("cpu", "gpu")), atol=1e-3)


def test_the_monitor_takes_short_records_together(cli, on_gpu):
    for subject in range(8):
        heart = simulate(36 + subject % 4, 125, subject=subject, leads=["II", "V5"]).record
        write_wfdb(
            Record(heart.signal * (subject != 3), 125, heart.leads), f"{'few' if subject < 2 else 'more'}/{subject}"
        )
    launches = []
    with on_gpu() as counts:
        for folders, code in (("few", 0), ("few", 0), ("few more", 1)):
            counts.reset()
            cli(f"monitor {folders} --out gpu", code)
            launches.append(counts.launches)
    assert counts.syncs <= 5 and launches[2] < 1.2 * launches[1]
    assert pd.read_csv("gpu/burden.csv")["status"].tolist() == ["ok"] * 3 + ["no beats found"] + ["ok"] * 4
    for subject in (2, 4, 7):
        alone = monitor(f"more/{subject}.hea").trend
        pd.testing.assert_frame_equal(pd.read_csv(f"gpu/{subject}.trend.csv"), alone, atol=2e-3, rtol=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*(fork|worker)")
@pytest.mark.parametrize("experiment", ["ischemia_mlp", "detector"], indirect=True)
def test_a_gpu_gets_loader_workers_which_change_nothing(experiment, cli, on_gpu, monkeypatch):
    monkeypatch.setattr("ecgtorch.data.loaders.own_cores", lambda: 3)
    workers, weights = set(), []
    monkeypatch.setattr(
        History, "on_train_batch_start", lambda _, trainer, *__: workers.add(trainer.train_dataloader.num_workers)
    )
    command = f"{experiment[1]} {BRIEF.replace('epochs=1', 'epochs=2')} overwrite=true"
    for option, expected in (("", 2), ("data.num_workers=0", 0)):
        workers.clear()
        with on_gpu():
            cli(f"{command} {option}")
        assert workers == {expected}
        weights.append(load_file("run/model/weights.safetensors"))
    torch.testing.assert_close(*weights, atol=1e-3, rtol=1e-3)


def test_predict_waits_once_for_its_journal_and_once_for_its_results(cli, gpu):
    cli("simulate --out ecgs --subjects 2 --duration 5")
    assert "4 of 4 records scored" in cli("predict ecgs --device cuda --out p.csv")
    assert gpu.syncs == 2


@pytest.mark.exhaustive
def test_the_doctor_passes_on_a_sound_device(cli, gpu, monkeypatch):
    monkeypatch.setattr(doctor, "shipped_models", lambda: ["ischemia-mlp"])
    monkeypatch.setattr(doctor, "_GPU_RECORDS", 8)
    printed = cli("doctor --seconds 0.01")
    assert torch.cuda.get_device_name() in printed and f"torch {torch.__version__.split('+')[0]}" in printed
    assert re.search("^Triton +ok$", printed, re.MULTILINE)
    assert int(next(line for line in printed.splitlines() if line.startswith("ischemia-mlp")).split()[-1]) > 0


def test_the_doctor_finds_a_wrong_kernel(cli, monkeypatch):
    from ecgtorch.kernels.alignment import cpu as alignment_cpu

    solve = alignment_cpu.solve
    monkeypatch.setattr(alignment_cpu, "solve", lambda problem, wanted: solve(problem._replace(gamma=1.0), wanted))
    monkeypatch.setattr(doctor, "shipped_models", lambda: ["detector"])
    failed = [line.split("  ")[0] for line in cli("doctor --seconds 0", 1).splitlines() if "FAILED" in line]
    assert failed == list(kernel_checks._ALIGNMENTS)
