"""The cache keeps each record once, whichever cohorts it is in."""

import pickle
from functools import partial

import numpy as np
import pytest
import torch

from ecgtorch import EcgError, Record, simulate
from ecgtorch.data import ArrayData, Entry, FolderData
from ecgtorch.data.cache import building, shards
from ecgtorch.data.cache.folders import cache_parts
from ecgtorch.data.cache.prepared import prepare
from ecgtorch.io import write_wfdb
from ecgtorch.preprocessing import Preprocessing

STRIPS = Preprocessing(100, ["II"], kind="strips", window=4, needs_beats=False, detector="wavelet")


def signal(number, seconds=8):
    return torch.randn(1, 100 * seconds, generator=torch.Generator().manual_seed(number)) / 3


def entries(numbers, loaded=None, size=1):
    def load(number):
        if loaded is not None:
            loaded.append(number)
        return Record(size * signal(number), 100, ["II"], str(number))

    return [Entry(str(number), str(number), [0], partial(load, number), "1") for number in numbers]


def expected(numbers, size=1):
    return torch.cat([STRIPS(Record(size * signal(number), 100, ["II"])).signals for number in numbers]).numpy()


def files(cache):
    return sorted(cache.rglob("*.examples"))


@pytest.mark.parametrize(("size", "width", "error"), [(1, 2, 2.5e-5), (1e-3, 2, 2.5e-8), (100, 4, 1e-4)])
def test_examples_take_16_bits_unless_that_would_lose_something(tmp_path, size, width, error):
    wanted = expected(range(3), size)
    got = prepare(entries(range(3), size=size), STRIPS, tmp_path).signals
    assert np.abs(got[:] - wanted).max() < error
    assert sum(file.stat().st_size for file in files(tmp_path)) == pytest.approx(width * wanted.size, rel=0.01)
    np.testing.assert_array_equal(got[[4, 1, 4], 0, :5], got[:][[4, 1, 4], 0, :5])


def test_zeros_and_gaps_stay_what_they_are():
    signals = np.array([[[0, 0, 0], [np.nan, 0, -3]]], np.float32)
    content, is_wide = shards.packed(signals)
    np.testing.assert_allclose(shards.unpacked(np.frombuffer(content, np.uint8), (2, 3), is_wide), signals, rtol=1e-6)


def test_a_change_of_cohort_prepares_only_the_new_records(tmp_path):
    loaded = []
    prepare(entries(range(5)), STRIPS, tmp_path)
    prepared = prepare(entries([7, 4, 0, 2], loaded), STRIPS, tmp_path)
    assert (
        loaded == [7] and prepared.entry.tolist() == [0, 0, 1, 1, 2, 2, 3, 3] and prepared.times[:2].tolist() == [0, 4]
    )
    np.testing.assert_allclose(pickle.loads(pickle.dumps(prepared)).signals[:], expected([7, 4, 0, 2]), atol=1e-4)
    prepare(entries(range(5), loaded), STRIPS, tmp_path)
    assert loaded == [7]


def test_an_interrupted_build_goes_on_where_it_stopped(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(building, "_LEAST_FOR_PROCESSES", 2)
    monkeypatch.setattr(building, "can_fork", lambda: False)
    with pytest.raises(KeyboardInterrupt):
        prepare([*entries(range(5)), Entry("5", "5", [0], interrupt, "1")], STRIPS, tmp_path)
    loaded = []
    np.testing.assert_allclose(
        prepare(entries(range(6), loaded), STRIPS, tmp_path).signals, expected(range(6)), atol=1e-4
    )
    assert loaded == [4, 5]


def test_processes_share_a_build(tmp_path, monkeypatch):
    monkeypatch.setattr(building, "_LEAST_FOR_PROCESSES", 2)
    monkeypatch.setattr(building, "own_cores", lambda: 2)
    loaded = []
    np.testing.assert_allclose(
        prepare(entries(range(9), loaded), STRIPS, tmp_path).signals, expected(range(9)), atol=1e-4
    )
    assert bool(loaded) != building.can_fork()


def test_a_damaged_shard_is_prepared_again(tmp_path):
    prepare(entries(range(2)), STRIPS, tmp_path)
    (damaged,) = files(tmp_path)
    damaged.write_bytes(damaged.read_bytes()[:-1])
    np.testing.assert_allclose(prepare(entries(range(2)), STRIPS, tmp_path).signals, expected(range(2)), atol=1e-4)
    assert len(files(tmp_path)) == 1 and not damaged.exists()


def test_a_changed_file_replaces_its_copy_and_a_missing_one_may_come(tmp_path):
    def prepared():
        return FolderData(tmp_path, preprocessing=STRIPS, labels=["x"], cache_dir=tmp_path / "cache").prepared

    write_wfdb(Record(signal(0), 100, ["II"]), tmp_path / "a")
    (tmp_path / "labels.csv").write_text("record,subject,x\na,1,yes\nlate,2,no\n")
    before = prepared().signals[:]
    assert list(prepared().failures.values()) == ["no such file"]
    samples = tmp_path / "a.dat"
    samples.write_bytes((-np.frombuffer(samples.read_bytes(), "<i2")).tobytes())
    np.testing.assert_allclose(prepared().signals, -before, atol=1e-3)
    assert len(files(tmp_path / "cache")) == 1
    write_wfdb(Record(signal(1), 100, ["II"]), tmp_path / "late")
    assert prepared().entry.tolist() == [0, 0, 1, 1]


def test_a_subjects_reference_follows_the_cohort(tmp_path):
    settings = Preprocessing(100, ["II"], kind="median_beat", reference=True)
    records = [simulate(subject=1, ischemia=x, leads=["II"]).record for x in (0, 1)]
    listed = [Entry(str(n), "one", [0], partial(records.__getitem__, n), "1") for n in range(2)]
    for order in (listed, listed[::-1]):
        signals = prepare(order, settings, tmp_path).signals[:]
        np.testing.assert_allclose(signals[:, 1], signals[[0, 0], 0], atol=1e-3)


@pytest.mark.parametrize("is_mapped", [False, True])
def test_arrays_that_are_ready_are_not_copied(tmp_path, monkeypatch, is_mapped):
    def data():
        return ArrayData.from_npz(tmp_path / "d.npz", preprocessing=STRIPS, labels=["x"], cache_dir=tmp_path / "cache")

    monkeypatch.setattr("ecgtorch.data.databases.array_rows._MAPPED_FROM", 0 if is_mapped else 1 << 30)
    signals = torch.stack([signal(number, 4) for number in range(6)])
    np.savez(tmp_path / "d.npz", signals=signals, targets=np.arange(6) % 2, subjects=range(6), fs=100)
    wanted = torch.cat([STRIPS(Record(x, 100, ["II"])).signals for x in signals])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(data().prepared)).signals, wanted, atol=1e-6)
    assert [file.stat().st_size for file in files(tmp_path / "cache")] == [0]
    if is_mapped:
        monkeypatch.setattr("ecgtorch.data.databases.array_rows.ArrayRows._surveyed", None)
        assert len(data().prepared.signals) == 6


def test_a_row_less_prepares_nothing_and_a_new_file_leaves_no_old_copy(tmp_path):
    def prepare_rows(numbers):
        signals = torch.stack([signal(number) for number in numbers])
        np.savez(tmp_path / "d.npz", signals=signals, targets=[0] * len(signals), subjects=numbers, fs=100)
        data = ArrayData.from_npz(tmp_path / "d.npz", preprocessing=STRIPS, labels=["x"], cache_dir=tmp_path / "cache")
        np.testing.assert_allclose(data.prepared.signals, expected(numbers), atol=1e-4)
        return files(tmp_path / "cache")

    first = prepare_rows([0, 1, 2])
    assert prepare_rows([1, 2]) == first
    assert len(later := prepare_rows([5, 6])) == 1 and later != first


def test_the_command_lists_and_clears_only_the_cache(cli, tmp_path):
    prepared = prepare(entries(range(3)), STRIPS, tmp_path / "cache")
    (tmp_path / "cache/mine").mkdir()
    (part,) = cache_parts("cache")
    assert "strips, 100 Hz, II" in cli("cache --folder cache") and "has no part" in cli("cache zz --folder cache", 2)
    assert "Cleared 0 bytes" in cli("cache --folder cache --clear --unused 1") and part.path.exists()
    cli(f"cache {part.path.name[:6]} --folder cache --clear")
    assert not part.path.exists() and (tmp_path / "cache/mine").exists()
    with pytest.raises(EcgError, match="has left the cache"):
        prepared.signals[0]
