import os
from types import SimpleNamespace

import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure

import ecgtorch.functional as F
from ecgtorch import EcgError, Record, delineate, detect_beats, load_model, studies
from ecgtorch.beats import average_beats, measure_intervals, measure_noise
from ecgtorch.devices import choose_device, choose_runtime, free_bytes, own_device, reading_workers
from ecgtorch.models import shipped_models
from ecgtorch.report import plot_ecg, plot_scalogram

from any_gpu import without_gpu
from gpu_counts import Counting


def pretend_card(monkeypatch, major, minor, builds=("sm_70", "sm_75", "sm_80", "sm_90")):
    card = SimpleNamespace(name="Card", major=major, minor=minor)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda device=None: card)
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: list(builds))


@pytest.mark.parametrize(("card", "precision"), [((7, 0), "16"), ((7, 5), "16"), ((8, 6), "bf16"), ((9, 0), "bf16")])
def test_auto_precision_follows_the_card(gpu, card, precision):
    with pytest.MonkeyPatch.context() as patch:
        pretend_card(patch, *card)
        assert str(choose_runtime("auto", "auto")) == f"cuda:0 (Card), precision {precision}"


@pytest.mark.parametrize("card", [(6, 1), (12, 0)])
def test_auto_skips_a_card_that_torch_has_no_kernels_for_and_says_so(gpu, caplog, card):
    with pytest.MonkeyPatch.context() as patch:
        pretend_card(patch, *card)
        assert choose_device("auto").type == "cpu" and f"capability {card[0]}.{card[1]}" in caplog.text
        with pytest.raises(EcgError, match="no kernels"):
            choose_device("cuda")
        pretend_card(patch, *card, builds=["compute_60"])
        assert choose_device("auto").type == "cuda"


def test_processes_take_the_gpus_in_turn_and_share_their_memory(gpu):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(torch.cuda, "device_count", lambda: 1)
        patch.setattr(torch.cuda, "mem_get_info", lambda device: (3 << 30, 1 << 34))
        alone = free_bytes(torch.device("cuda", 0))
        patch.setenv("LOCAL_WORLD_SIZE", "3")
        for rank in "012":
            patch.setenv("LOCAL_RANK", rank)
            assert own_device("auto") == own_device("cuda") == torch.device("cuda", 0)
        assert own_device("cpu").type == "cpu" and abs(alone - free_bytes(torch.device("cuda", 0)) - (2 << 30)) < 1e8
        patch.setattr(torch.cuda, "device_count", lambda: 2)
        patch.setattr("ecgtorch.devices.choose_device", lambda device: device)
        patch.setenv("LOCAL_RANK", "3")
        assert own_device("cuda") == torch.device("cuda", 1)


@pytest.mark.parametrize(
    ("device", "precision", "cause"), [("gpu0", 32, "not available"), ("cpu", 64, "precision must")]
)
def test_a_wrong_choice_is_named(device, precision, cause):
    with pytest.raises(EcgError, match=cause):
        load_model("detector", device, precision)


def test_beats_and_waves_take_cuda_tensors(record, on_gpu):
    record = record.select(["II", "V2"])
    expected = {method: detect_beats(record.signal, 500, method) for method in ("learned", "wavelet")}
    waves, beats = delineate(record.signal, 500), expected["learned"]
    tables = measure_intervals(record, waves), measure_noise(record, beats)
    mean = average_beats(record.signal, beats, 500, 0.2, 0.4).signal
    with on_gpu():
        moved = Record(record.signal.cuda(), 500, record.leads)
        for method, wanted in expected.items():
            found = detect_beats(moved.signal, 500, method)
            assert found.is_cuda and torch.equal(found.cpu(), wanted)
        for table in (delineate(moved.signal, 500), delineate(record.signal, 500, beats.cuda())):
            pd.testing.assert_frame_equal(table, waves, atol=0.01)
        pd.testing.assert_frame_equal(load_model("delineator", "cuda").mark(moved.signal, 500), waves, atol=0.01)
        pd.testing.assert_frame_equal(measure_intervals(moved, waves), tables[0])
        pd.testing.assert_frame_equal(measure_noise(moved, beats.cuda()), tables[1], atol=1e-5)
        torch.testing.assert_close(average_beats(moved.signal, beats.cuda(), 500, 0.2, 0.4).signal.cpu(), mean)


def test_studies_and_plots_take_a_record_on_a_gpu(record, on_gpu):
    def results(x):
        plot_ecg(Figure().subplots(), x)
        plot_scalogram(Figure().subplots(), x, "II")
        planes = studies.record_planes(x, delineate(x.signal, x.fs))
        lost = studies.distortion(x, studies.decompress(studies.compress(x, guided=False)))
        return studies.cut_wave(x).magnitude, studies.map_member(x, ["II"], True).beat.beats, lost, len(planes)

    record = record.select(["II", "V5"])
    expected = results(record)
    with on_gpu():
        torch.testing.assert_close(results(record.to("cuda")), expected, atol=1e-4, rtol=1e-4)


def test_every_other_use_of_a_model_runs_on_a_gpu(record, on_gpu):
    def uses(device):
        diagnoser, screener, metric = (load_model(x, device) for x in ("diagnostic", "css-screen", "shape-metric"))
        moved = record.to(device)
        beats = torch.stack([metric.beat(moved), metric.beat(moved.crop(0, 5))])
        costs = torch.tensor(screener.explain(moved).moves["cost"].to_numpy())
        shares = diagnoser.attribute(moved, "MI", steps=2)[1]
        return diagnoser.embed(moved), shares, costs, metric.distances(beats), metric.nearest(beats, beats, 1)[1]

    expected = uses("cpu")
    with on_gpu():
        torch.testing.assert_close(uses("cuda"), expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("name", shipped_models())
def test_a_device_without_float64_gets_none_and_no_op_is_nondeterministic(name, record, on_gpu, ops, monkeypatch):
    record = record.crop(0, 4)
    expected = load_model(name).predict([record, record.crop(0, 3)])
    monkeypatch.setattr("ecgtorch.tensors.precision._WITHOUT_FLOAT64", ("cuda",))
    with on_gpu(), ops() as seen:
        table = load_model(name, "cuda").predict([record, record.crop(0, 3)])
    assert torch.float32 in seen.types and torch.float64 not in seen.types
    assert not seen.names & {"median", "nanmedian", "kthvalue", "bincount", "index_add"}
    pd.testing.assert_frame_equal(table, expected, atol=1e-3, rtol=1e-3)


def test_a_cwt_with_a_hop_is_no_convolution_on_a_gpu_where_that_would_be_tf32(on_gpu, ops):
    x = torch.randn(2, 20_000)
    x[0, 500:510] = torch.nan
    expected = F.cwt(x, [2.0, 7.0], hop=3)
    with on_gpu() as counts, ops() as seen:
        result = F.cwt(x.cuda(), [2.0, 7.0], hop=3)
        assert counts.syncs == 0 and not any("conv" in name for name in seen.names)
        torch.testing.assert_close(result.cpu(), expected, equal_nan=True, atol=1e-4, rtol=0)


def test_the_counts_of_a_real_gpu_are_those_of_the_simulated_one(gpu):
    x = torch.randn(4, 30, 30)
    with Counting().counting() as counts:
        (x.cuda() @ x.cuda()).sum().item()
    assert (counts.launches, counts.syncs, counts.uploads, counts.flops) == (4, 1, 2, 2 * 4 * 30**3)
    assert (gpu.launches, gpu.syncs, gpu.uploads, gpu.flops) == (4, 1, 2, 2 * 4 * 30**3)


def test_a_real_gpu_is_hidden_from_the_other_tests(gpu):
    with without_gpu():
        assert choose_device("auto").type == "cpu" and os.environ["CUDA_VISIBLE_DEVICES"] == ""
    assert choose_device("auto").type == "cuda"


@pytest.mark.parametrize(
    ("cores", "processes", "on_cpu", "on_cuda"), [(1, 1, 0, 0), (2, 1, 0, 2), (16, 1, 2, 8), (16, 4, 0, 4)]
)
def test_readers_follow_the_cores(monkeypatch, cores, processes, on_cpu, on_cuda):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setenv("LOCAL_WORLD_SIZE", str(processes))
    assert [reading_workers(torch.device(name)) for name in ("cpu", "cuda")] == [on_cpu, on_cuda]
