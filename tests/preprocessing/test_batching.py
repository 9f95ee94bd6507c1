import threading

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import Record, load_model, simulate
from ecgtorch.io import write_wfdb
from ecgtorch.models import shipped_models
from ecgtorch.preprocessing.batching import TOO_LARGE, Batcher, Unread

CPU = torch.device("cpu")


def blank(name, length=100, fs=100, leads=("I",)):
    return Record(torch.zeros(len(leads), length), fs, leads, name)


def outcomes(work, items, device=CPU):
    return [outcome for piece in Batcher(work, device).run(items) for outcome in piece]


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
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (free, 1 << 34))
        work, items = lambda batch: [len(batch.records)] * len(batch.records), [blank(n, 4096) for n in range(100)]
        return max(outcome.result for outcome in outcomes(work, items, torch.device("cuda", 0)))

    assert (largest_batch(1 << 25), largest_batch(1 << 27)) == (8, 32)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ecgs")
    for subject in range(4):
        write_wfdb(simulate(10, 100, subject=subject, ischemia=subject / 4).record, folder / f"s{subject}")
    return sorted(map(str, folder.glob("*.hea")))


@pytest.mark.parametrize("name", shipped_models())
def test_work_on_a_gpu_does_not_grow_with_the_number_of_records(name, files, simulated_gpu):
    expected, launches = load_model(name).predict(files), []
    with simulated_gpu() as counts:
        model = load_model(name, "cuda")
        model.predict(files[:1])
        for count in (16, 64):
            counts.reset()
            table = model.predict(files * (count // 4))
            launches.append(counts.launches)
            assert counts.syncs + counts.uploads == 1 and counts.host_ops <= count
    assert 100 < launches[0] <= launches[1] <= 1.5 * launches[0]
    pd.testing.assert_frame_equal(table[-4:].reset_index(drop=True), expected, atol=1e-4)


def test_threads_only_read_and_mixed_records_get_the_results_of_the_cpu(files, record, simulated_gpu):
    sources = [*files, record, "missing.hea", record.crop(0, 8), record.select("II"), record.crop(0, 1)]
    expected, threads = load_model("diagnostic").predict(sources), set()
    with simulated_gpu():
        model = load_model("diagnostic", "cuda")
        model.network.register_forward_hook(lambda *_: threads.add(threading.current_thread()))
        sources[4] = Record(record.signal.cuda(), 500, record.leads, record.name)
        pd.testing.assert_frame_equal(model.predict(sources, workers=2), expected, atol=1e-5)
    assert threads == {threading.current_thread()}


def test_a_long_record_holds_little_more_than_itself_on_a_gpu(simulated_gpu, monkeypatch):
    monkeypatch.setattr("ecgtorch.functional._padded._DEVICE_STEP", 1 << 16)
    monkeypatch.setattr("ecgtorch.functional.gaps._PIECE", 1 << 14)
    signal, peaks = simulate(60, 100, leads=["I", "II"]).record.signal, []
    with simulated_gpu() as counts:
        model = load_model("detector", "cuda")
        for minutes in (10, 40):
            counts.reset()
            beats = model.predict(Record(signal.repeat(1, minutes), 100, ["I", "II"]))["beats"][0]
            peaks.append((counts.peak_bytes, beats))
    (small, few), (large, many) = peaks
    assert np.isclose(many, 4 * few, rtol=0.01) and large < 2 * small
