import threading

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import Record, load_model, simulate
from ecgtorch.io import write_wfdb
from ecgtorch.models import shipped_models
from ecgtorch.preprocessing.batching import TOO_LARGE, Batcher, Unread, Work
from ecgtorch.preprocessing.packing import packed

CPU = torch.device("cpu")
# These wait once more, to learn which branches and how many slots their beats need.
SURVEYING = ("beat-types", "delineator", "detector", "detector-1", "ischemia-monitor", "rhythm", "statements")


def blank(name, length=100, fs=100, leads=("I",)):
    return Record(torch.zeros(len(leads), length), fs, leads, name)


def outcomes(work, items, device=CPU):
    return [
        outcome for piece in Batcher(Work(work, lambda records, found: found), device).run(items) for outcome in piece
    ]


def test_records_are_grouped_by_rate_leads_and_length_and_come_back_in_order():
    items = [
        blank("a"),
        blank("b", fs=50),
        Unread("c", "gone"),
        blank("d", 120),
        blank("e", 900),
        blank("f", leads=["II"]),
    ]
    found = outcomes(lambda batch: [[x.name for x in batch.records]] * len(batch.records), items)
    assert [outcome.name for outcome in found] == list("abcdef")
    assert [outcome.cause or "".join(outcome.result) for outcome in found] == ["ad", "b", "gone", "ad", "e", "f"]


def test_a_record_that_breaks_the_work_spoils_no_other():
    found = outcomes(lambda batch: [1 / int(x.name) for x in batch.records], [blank(name) for name in "12045"])
    assert [outcome.result for outcome in found] == [1, 0.5, None, 0.25, 0.2] and "ZeroDivision" in found[2].cause


def test_batches_halve_after_running_out_of_memory_and_stay_so():
    sizes = []

    def work(batch):
        sizes.append(len(batch.records))
        if batch.signals.numel() > 4000:
            raise torch.OutOfMemoryError
        return [0] * len(batch.records)

    found = outcomes(work, [*(blank(n) for n in range(256)), blank("long", 5000)])
    assert sizes == [128, 64, *[32] * 8, 1]
    assert [outcome.cause for outcome in found] == [""] * 256 + [TOO_LARGE]


def test_batches_follow_the_free_memory_of_a_gpu(gpu, monkeypatch):
    def largest_batch(free):
        monkeypatch.setattr("ecgtorch.preprocessing.batching.free_bytes", lambda device: free)
        work, items = lambda batch: [len(batch.records)] * len(batch.records), [blank(n, 4096) for n in range(100)]
        return max(outcome.result for outcome in outcomes(work, items, torch.device("cuda", 0)))

    assert (largest_batch(1 << 25), largest_batch(1 << 27)) == (8, 32)


def test_the_host_reads_packs_and_finishes_other_batches_while_a_gpu_works(gpu, monkeypatch):
    monkeypatch.setattr("ecgtorch.preprocessing.batching._DEVICE_RECORDS", 1)
    events = []

    def note(event, result):
        events.append(f"{event} after {gpu.syncs} waits")
        return result

    work = Work(lambda x: note(f"start {x.records[0].name}", x.signals), lambda x, _: note(f"finish {x[0].name}", [0]))
    list(Batcher(work, torch.device("cuda", 0)).run(note(f"read {name}", blank(name)) for name in "abc"))
    assert [event.removesuffix(" waits") for event in events] == [
        *("read a after 0", "start a after 0", "read b after 0"),
        *("start b after 1", "finish a after 1", "read c after 1"),
        *("start c after 2", "finish b after 2"),
        "finish c after 3",
    ]


@pytest.mark.parametrize("step", ["on_device", "on_host"])
def test_a_failure_on_a_gpu_spoils_no_other_record_of_any_batch(gpu, monkeypatch, step):
    monkeypatch.setattr("ecgtorch.preprocessing.batching._DEVICE_RECORDS", 4)

    def checked(records, own_step, result):
        if step == own_step and any(record.name == "5" for record in records):
            raise ValueError("five")
        return result

    work = Work(
        lambda batch: checked(batch.records, "on_device", batch.signals[:, 0, 0]),
        lambda records, found: checked(records, "on_host", found.tolist()),
    )
    items = [Record(torch.full((1, 9), number), 100, ["I"], str(number)) for number in range(10)]
    found = [x.cause or x.result for piece in Batcher(work, torch.device("cuda", 0)).run(items) for x in piece]
    assert found == [0, 1, 2, 3, 4, "ValueError: five", 6, 7, 8, 9]


def test_several_threads_pack_what_one_does(monkeypatch):
    monkeypatch.setattr("ecgtorch.preprocessing.packing._SAMPLES_PER_THREAD", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    records = [Record(torch.randn(2, 20 + number), 100, ["I", "II"]) for number in range(7)]
    batch = packed(records, CPU)
    assert all(torch.equal(row[:, :size], x.signal) for x, row, size in zip(*batch, strict=True))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ecgs")
    for subject in range(4):
        write_wfdb(simulate(10, 100, subject=subject, ischemia=subject / 4).record, folder / f"s{subject}")
    return sorted(map(str, folder.glob("*.hea")))


@pytest.mark.parametrize("name", shipped_models())
def test_work_on_a_gpu_does_not_grow_with_the_number_of_records(name, files, on_gpu):
    expected, launches = load_model(name).predict(files), []
    with on_gpu() as counts:
        model = load_model(name, "cuda")
        model.predict(files[:1])
        for count in (16, 64):
            counts.reset()
            table = model.predict(files * (count // 4))
            launches.append(counts.launches)
            assert counts.syncs + counts.uploads == 1 + (name in SURVEYING) and counts.host_ops <= count
    assert 100 < launches[0] <= launches[1] <= 1.5 * launches[0]
    pd.testing.assert_frame_equal(table[-4:].reset_index(drop=True), expected, atol=1e-4)


@pytest.mark.parametrize(("name", "most"), [("diagnostic", 1220), ("css-screen", 1350)])
def test_the_launches_of_a_batch_are_few(name, most, files, gpu):
    model = load_model(name, "cuda")
    model.predict(files)
    gpu.reset()
    model.predict(files)
    assert gpu.launches <= most


@pytest.mark.parametrize("name", ["detector", "beat-types", "delineator", "ischemia-monitor"])
@pytest.mark.parametrize(("fs", "noisy"), [(100, 1), (500, 1), (100, 4)])
def test_the_beat_networks_do_at_most_twice_the_arithmetic_of_the_cpu(name, fs, noisy, gpu):
    leads = ["I", "II", "V2", "V5"]
    records = [simulate(10, fs, subject=n, leads=leads, noise=0.6 if n < noisy else 0.02).record for n in range(4)]
    expected = load_model(name).predict(records)
    on_cpu = gpu.host_flops
    pd.testing.assert_frame_equal(load_model(name, "cuda").predict(records), expected, atol=1e-3, rtol=1e-3)
    assert on_cpu / 2 < gpu.flops <= 2 * on_cpu


def test_workers_only_read_and_mixed_records_get_the_results_of_the_cpu(files, record, on_gpu, monkeypatch):
    monkeypatch.setattr("ecgtorch.inference.read_ahead._START_SECONDS", 0)
    sources = [*files, record, "missing.hea", record.crop(0, 8), record.select("II"), record.crop(0, 1)]
    expected, threads = load_model("diagnostic").predict(sources), set()
    with on_gpu():
        model = load_model("diagnostic", "cuda")
        model.network.register_forward_hook(lambda *_: threads.add(threading.current_thread()))
        sources[4] = Record(record.signal.cuda(), 500, record.leads, record.name)
        pd.testing.assert_frame_equal(model.predict(sources, workers=2), expected, atol=1e-5)
    assert threads == {threading.current_thread()}


def test_a_long_record_holds_little_more_than_itself_on_a_gpu(on_gpu, monkeypatch):
    monkeypatch.setattr("ecgtorch.tensors.padded._DEVICE_STEP", 1 << 16)
    monkeypatch.setattr("ecgtorch.functional.gaps._PIECE", 1 << 14)
    signal, peaks = simulate(60, 100, leads=["I", "II"]).record.signal, []
    with on_gpu() as counts:
        model = load_model("detector", "cuda")
        for minutes in (10, 40):
            counts.reset()
            beats = model.predict(Record(signal.repeat(1, minutes), 100, ["I", "II"]))["beats"][0]
            peaks.append((counts.peak_bytes, beats))
    (small, few), (large, many) = peaks
    assert np.isclose(many, 4 * few, rtol=0.01) and large - small < 5 * 30 * signal.nbytes
