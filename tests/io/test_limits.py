"""Small files that ask for much memory."""

import gzip
import io
import json
import re
import shutil
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
import torch

import ecgtorch
from ecgtorch import EcgError, Record, read
from ecgtorch.data import ArrayData
from ecgtorch.functional import resample
from ecgtorch.io import write_wfdb

SHIPPED = Path(ecgtorch.__file__).parent / "models/shipped"


@pytest.mark.parametrize(
    ("old", "new", "limit"),
    [
        (".dat 16 ", ".dat 16:4000000000 ", "the limit is its length"),
        (".dat 16 ", ".dat 16x4000000000 ", "limits of 20 to 200000 Hz"),
        (" 500 ", " 0.002 ", "limits of 20 to 200000 Hz"),
        (" 500 ", " 1e12 ", "limits of 20 to 200000 Hz"),
    ],
)
def test_a_wfdb_header(record, tmp_path, old, new, limit):
    header = write_wfdb(record, tmp_path / "a")
    header.write_text(header.read_text().replace(old, new, 1))
    with pytest.raises(EcgError, match=rf"a\.hea: .*{limit}"):
        read(header)


def test_a_gap_segment_and_the_way_to_allow_it(record, tmp_path, monkeypatch):
    write_wfdb(record.select("II"), tmp_path / "a")
    (tmp_path / "b.hea").write_text("b/2 1 500\na 5000\n~ 8000000000\n")
    with pytest.raises(EcgError, match=r"asks for 30,5\d\d MB or more; the limit .* is 258 MB.*ECGTORCH_ALLOWANCE_MB"):
        read(tmp_path / "b")
    (tmp_path / "b.hea").write_text("b/2 1 500\na 5000\n~ 1000000\n")
    assert read(tmp_path / "b").duration == 2010
    monkeypatch.setenv("ECGTORCH_ALLOWANCE_MB", "1")
    with pytest.raises(EcgError, match="the limit for a file of this size is 3 MB"):
        read(tmp_path / "b")


def test_a_jump_in_a_tables_times(table, ecg):
    with pytest.raises(EcgError, match="the limit"):
        read(table(["time_s,ecg"], np.arange(5000) / 500 + 1e7 * (np.arange(5000) > 2500), ecg[1]))


def test_a_workbooks_last_column(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGTORCH_ALLOWANCE_MB", "8")
    book = openpyxl.Workbook()
    for row in range(1, 100):
        book.active[f"XFD{row}"] = 0
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(EcgError, match="the limit"):
        read(tmp_path / "a.xlsx", fs=500)


def test_compressed_text(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGTORCH_ALLOWANCE_MB", "8")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0\n" * 2**21))
    with pytest.raises(EcgError, match="the limit"):
        read(tmp_path / "a.csv.gz", fs=500)


def test_the_shape_in_an_npz(tmp_path):
    array = io.BytesIO()
    np.lib.format.write_array_header_1_0(array, {"descr": "<f8", "fortran_order": False, "shape": (2 * 10**9,)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr(member := zipfile.ZipInfo("signals.npy"), array.getvalue(), zipfile.ZIP_DEFLATED)
        member.file_size += 16 * 10**9
    for load in (read, ArrayData.from_npz):
        with pytest.raises(EcgError, match=r"a\.npz: .*the limit"):
            load(tmp_path / "a.npz", fs=500)


def test_the_shape_inside_a_matlab_struct(tmp_path, ecg):
    scipy.io.savemat(path := tmp_path / "a.mat", {"data": {"ecg": ecg}})
    path.write_bytes(path.read_bytes().replace(struct.pack("<2i", 3, 5000), struct.pack("<2i", 3, 2 * 10**9)))
    with pytest.raises(EcgError, match=r"declares an array of shape \(3, 2000000000\)"):
        read(path, fs=500)


@pytest.mark.parametrize(
    ("model", "part", "change"),
    [
        ("diagnostic", "settings", {"widths": [48, 64, 100_000]}),
        ("diagnostic", "settings", {"widths": [1] * 100_000}),
        ("diagnostic", "settings", {"fs": 1e9}),
        ("diagnostic", "preprocessing", {"window": 1e8}),
        ("diagnostic", "preprocessing", {"highpass": 1e-8}),
        ("ischemia-mlp", "settings", {"samples": 10**6, "features": {"cumulant_fs": 50, "max_frequency": 40}}),
        ("ischemia-mlp", "preprocessing", {"after": 5000}),
        ("css-screen", "settings", {"hidden": 10**5}),
        ("css-screen", "settings", {"sigma_range": [0.01, 30]}),
        ("delineator", "preprocessing", {"fs": 1e9}),
    ],
    ids=range(10),
)
def test_a_bundles_sizes(tmp_path, monkeypatch, model, part, change):
    monkeypatch.setenv("ECGTORCH_ALLOWANCE_MB", "1" if model == "diagnostic" else "")
    description = shutil.copytree(SHIPPED / model, tmp_path / "mine") / "model.json"
    content = json.loads(description.read_text())
    description.write_text(json.dumps(content | {part: content[part] | change}))
    with pytest.raises(EcgError, match=rf"{re.escape(str(tmp_path))}.*limit"):
        ecgtorch.load_model(tmp_path / "mine")


@pytest.mark.parametrize("fs", [0.002, 1e12])
def test_a_rate_in_memory(record, fs):
    status = ecgtorch.load_model("diagnostic").predict(Record(record.signal, fs, record.leads))["status"][0]
    assert "limits of 20 to 200000 Hz" in status
    with pytest.raises(EcgError, match="limits"):
        ecgtorch.delineate(record.signal, fs, beats=[100])


def test_the_highest_rate_is_resampled_exactly():
    sine = (2 * torch.pi * 7 * torch.arange(200_000, dtype=torch.float64) / 199_999.7).sin()
    expected = (2 * torch.pi * 7 * torch.arange(30, 70, dtype=torch.float64) / 100).sin()
    torch.testing.assert_close(resample(sine, 199_999.7, 100)[30:70], expected, atol=1e-3, rtol=0)
