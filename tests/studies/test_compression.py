from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ecgtorch import EcgError, Record, read, simulate
from ecgtorch.data import read_ludb
from ecgtorch.io import ecgz, write_wfdb
from ecgtorch.studies import compress, decompress, distortion

STORED = Path(__file__).parents[1] / "stored"
SMALL = ecgz.encode(simulate(1, 250, leads=["I", "II"]).record, 5, np.arange(250) // 63)


def prd(original, copy):
    x, y = original.signal.double().numpy(), copy.signal.double().numpy()
    return 100 * np.sqrt(np.nansum((x - y) ** 2, 1) / np.nansum((x - np.nanmean(x, 1, keepdims=True)) ** 2, 1))


@pytest.mark.parametrize("limit", [0.05, 2, 20])
@pytest.mark.parametrize("suffix", ["hea", "csv"])
def test_every_lead_meets_the_limit_through_the_files(cli, record, limit, suffix):
    signal = record.signal + 40 * (torch.arange(12) == 7)[:, None]
    signal[2, 500:900] = signal[:, 3000] = torch.nan
    original = read(write_wfdb(Record(signal, 513.6, record.leads), "a", bits=32))
    cli(f"compress a.hea --prd {limit} --out a.ecgz")
    cli(f"decompress a.ecgz --out b.{suffix}")
    copy = read(f"b.{suffix}")
    assert (copy.fs, copy.leads) == (513.6, record.leads) and torch.equal(copy.signal.isnan(), signal.isnan())
    assert 0.95 * limit < prd(original, copy).max() <= limit
    np.testing.assert_allclose(distortion(original, copy), prd(original, copy), 1e-6)


@pytest.mark.parametrize("length", [2, 77, 70_000])
def test_signals_without_beats(length):
    signal = torch.stack([torch.randn(length), torch.full((length,), 0.3), torch.full((length,), torch.nan)])
    original = Record(signal, 250, ["noise", "flat", "off"])
    copy = decompress(compress(original, 3))
    assert prd(original.select("noise"), copy.select("noise")) <= 3
    torch.testing.assert_close(copy.signal[1:], signal[1:], atol=0, rtol=0, equal_nan=True)


def test_a_real_record_is_over_8_times_smaller_than_its_independent_leads(data):
    assert len(compress(read_ludb(data / "ludb/data/1").record, 5)) < 8 * 5000 * 2 / 8


@given(st.integers(0, len(SMALL) - 1), st.integers(1, 255))
def test_any_changed_byte_or_cut_is_refused(at, change):
    with pytest.raises(EcgError, match=r"damaged|truncated|version|no \.ecgz"):
        decompress(SMALL[:at] + bytes([SMALL[at] ^ change]) + SMALL[at + 1 :])
    with pytest.raises(EcgError, match="truncated" if at else r"no \.ecgz"):
        decompress(SMALL[:at])


def test_a_file_of_format_1_opens():
    record = read(STORED / "format_1.ecgz")
    expected = torch.stack([torch.sin(torch.arange(600) / 9), torch.cos(torch.arange(600) / 31)])
    expected[1, 100:110] = torch.nan
    assert (record.fs, record.leads) == (250, ("I", "V2"))
    torch.testing.assert_close(record.signal, expected, atol=0.01, rtol=0, equal_nan=True)
