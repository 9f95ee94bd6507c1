import multiprocessing
import subprocess
import sys

import pytest
import torch

from ecgtorch import EcgError, Record, read
from ecgtorch.inference import read_ahead as readers
from ecgtorch.inference.read_ahead import Ahead, read_ahead
from ecgtorch.io import write_wfdb
from ecgtorch.io.reading import stamp_of

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
AHEAD = Ahead(workers=2, records=8, samples=1600)


@pytest.fixture(autouse=True)
def _small_slots(monkeypatch):
    """Workers start at once, and a slot holds four of the short files."""
    for name, value in {"_START_SECONDS": 0, "_SLOT_SAMPLES": 1000, "_PLANNED_SAMPLES": 800, "_MOST_FILES": 4}.items():
        monkeypatch.setattr(readers, name, value)


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    """Every file differs. One is longer than a slot, and one fits only into an empty slot."""
    folder = tmp_path_factory.mktemp("files")
    for number in range(60):
        length = {20: 900, 41: 450}.get(number, 100)
        write_wfdb(Record(torch.randn(2, length), 100 + number, ["I", "II"]), folder / f"{number:02}")
    return sorted(map(str, folder.glob("*.hea")))


def assert_same(item, path):
    expected = read(path)
    assert torch.equal(item.signal, expected.signal)
    assert (item.name, item.fs, item.leads, item.notes) == (path, expected.fs, expected.leads, expected.notes)


@pytest.mark.parametrize("can_fork", [pytest.param(True, marks=needs_fork), False])
@pytest.mark.parametrize("keeps_all", [True, False])
def test_records_come_in_order_and_no_slot_is_reused_under_one(paths, record, monkeypatch, can_fork, keeps_all):
    monkeypatch.setattr(readers, "can_fork", lambda: can_fork)
    sources, stamps, kept = [*paths[:9], "missing.hea", *paths[9:], record, *paths], {}, []
    for source, item in zip(sources, read_ahead(iter(sources), {}, AHEAD, stamps), strict=True):
        if source in paths:
            assert_same(item, source)
            kept += [item] * keeps_all
        else:
            assert item is record or item == ("missing.hea", "no such file")
    for item in kept:
        assert_same(item, item.name)
    assert stamps == {path: stamp_of(path) for path in (*paths, "missing.hea")}
    assert not multiprocessing.active_children()


@needs_fork
def test_workers_do_most_of_the_reading_and_stay_a_batch_ahead(paths, monkeypatch):
    read_here, taken = [], []
    monkeypatch.setattr(readers, "read_lazily", lambda path: read_here.append(path) or read(path))
    sources = (taken.append(path) or path for path in paths[:20] * 10)
    ahead = [len(taken) - number for number, _ in enumerate(read_ahead(sources, {}, AHEAD))]
    assert read_here == paths[:1] and 8 <= min(ahead[1:-20]) <= max(ahead) <= 20


@needs_fork
def test_a_killed_worker_is_reported(paths):
    with pytest.raises(EcgError, match="--workers 0"):
        for _ in read_ahead(iter(paths * 100), {}, AHEAD):
            for worker in multiprocessing.active_children():
                worker.kill()


@needs_fork
def test_workers_end_when_their_command_is_killed(paths):
    script = """
import multiprocessing, sys, time
from ecgtorch.inference.read_ahead import Ahead, read_ahead
for _ in read_ahead(iter(sys.argv[1:] * 10_000), {}, Ahead(2, 8, 1000)):
    if workers := multiprocessing.active_children():
        print(*(worker.pid for worker in workers), flush=True)
        time.sleep(100)
"""
    with subprocess.Popen([sys.executable, "-c", script, *paths], stdout=subprocess.PIPE) as command:
        assert len(command.stdout.readline().split()) == 2
        command.kill()
        # The pipe ends only once every worker has closed it.
        command.communicate(timeout=60)
