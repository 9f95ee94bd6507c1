import numpy as np
import pytest
import torch
import wfdb

from ecgtorch import EcgError, read, simulate
from ecgtorch.io import Record
from ecgtorch.io.long_record import LongRecord, read_lazily


@pytest.fixture(autouse=True)
def _all_files_are_long(monkeypatch):
    monkeypatch.setattr("ecgtorch.io.long_record._LONG_BYTES", 0)
    monkeypatch.setattr("ecgtorch.io.long_record._DIGEST_BYTES", 60_000)


@pytest.fixture(scope="module")
def signal():
    return simulate(120, 250, leads=["I", "II", "V5"]).record.signal.numpy()


def write(folder, signal, fmt="16", **more):
    names = {"units": ["mV", "mV", "mmHg"], "sig_name": ["I", "II", "ABP"]} | more
    wfdb.wrsamp("a", 250, p_signal=signal.T.astype(float), fmt=[fmt] * 3, write_dir=str(folder), **names)
    return folder / "a.hea"


def assert_same_parts(path, **reading):
    whole, lazy = read(path, **reading), read_lazily(path, **reading)
    assert isinstance(lazy, LongRecord)
    assert (lazy.leads, lazy.fs, lazy.duration, lazy.notes) == (whole.leads, whole.fs, whole.duration, whole.notes)
    for span in ((0, 7), (33.333, 61.02), (113.5, 500)):
        assert torch.equal(lazy.crop(*span).signal, whole.crop(*span).signal)


@pytest.mark.parametrize("fmt", ["16", "212", "24", "80"])
def test_parts_of_a_wfdb_file_are_those_of_the_whole(tmp_path, signal, fmt):
    assert_same_parts(write(tmp_path, signal, fmt))
    assert_same_parts(tmp_path / "a.hea", leads=["III"])


def test_parts_of_an_edf_file_are_those_of_the_whole(tmp_path, signal):
    edfio = pytest.importorskip("edfio")
    leads = [
        edfio.EdfSignal(1000.0 * row, 250, label=f"ECG {x}", physical_dimension="uV") for x, row in enumerate(signal)
    ]
    edfio.Edf([edfio.EdfSignal(np.arange(120.0), 1, label="SpO2"), *leads]).write(tmp_path / "a.edf")
    assert_same_parts(tmp_path / "a.edf")
    edfio.Edf([*leads, edfio.EdfSignal(signal[0, ::2], 125, label="V1", physical_dimension="mV")]).write(
        tmp_path / "b.edf"
    )
    assert isinstance(read_lazily(tmp_path / "b.edf"), Record)


def test_a_file_that_is_cut_short_fails_at_once_as_it_does_when_read_whole(tmp_path, signal):
    data = write(tmp_path, signal).with_suffix(".dat")
    data.write_bytes(data.read_bytes()[:-600])
    with pytest.raises(EcgError, match=r"a\.hea: its signal file a\.dat is truncated: it holds 29900 of 30000"):
        read_lazily(tmp_path / "a.hea")
