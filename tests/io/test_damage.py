"""Seeded mutations of what our own parsers read. Each gives a result or an EcgError, and never anything else."""

import gzip
import json
import lzma
import os
import random
import re
import shutil
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import ecgtorch
from ecgtorch import EcgError, read
from ecgtorch.io import ecgz, find_records, write_wfdb

ROUNDS = int(os.environ.get("ECGTORCH_MUTATIONS", 150))
PIECES = [b"", b"0", b"-1", b"1e400", b"1e-30", b"9" * 10, b"9" * 5000, b"nan", b"null", b"\xff", "²".encode()]
PIECES += [bytes([byte]) for byte in b'\0\n\t ,;.:"#~/x+-[]{}']
VALUES = [None, 0, -1, 1e-7, 3, 10**9, float("nan"), "x", [], {}, [[1]], True]


def mutated(content, rng):
    """Edits fall near the start, where the headers are."""
    for _ in range(rng.randint(1, 3)):
        numbers = [match.span() for match in re.finditer(rb"[\d.]+", content[:700])]
        start = rng.randrange(min(len(content), 700) + 1)
        start, stop = rng.choice(numbers) if numbers and rng.random() < 0.4 else (start, start + rng.randint(0, 3))
        piece = rng.choice(PIECES) if rng.random() < 0.8 else rng.randbytes(stop - start)
        content = content[:start] + piece + content[stop:]
    return content


def with_another_value(content, rng):
    if not isinstance(content, dict | list) or not content or rng.random() < 0.2:
        return rng.choice(VALUES)
    copy, key = content.copy(), rng.choice(list(content) if isinstance(content, dict) else range(len(content)))
    copy[key] = with_another_value(content[key], rng)
    if rng.random() < 0.1:
        del copy[key]
    return copy


def check_read(path, **keywords):
    try:
        record = read(path, **keywords)
    except EcgError as error:
        assert path.name in str(error) and "Secret" not in str(error)
        return False
    assert 20 <= record.fs <= 200_000 and record.signal.numel() and not record.signal.isinf().any()
    return True


@pytest.fixture
def files(tmp_path, monkeypatch, record, ecg, table, edf):
    monkeypatch.setenv("ECGTORCH_ALLOWANCE_MB", "1")
    time, short, device = np.arange(60) / 500, ecg[:, :60], {"column": ["nSeq", "A1"], "sampling rate": 500}
    device |= {"device": "bitalino", "sensor": ["ECG"], "label": ["A1"], "resolution": [4, 10]}
    header = write_wfdb(record.select(["I", "II"]).crop(0, 1), tmp_path / "part")
    (tmp_path / "plain.hea").write_text(header.read_text().replace(" 16 ", " 212x1:2+0 ", 1).replace("t 16", "t 212"))
    (tmp_path / "segments.hea").write_text("segments/3 2 500 1100\npart 500\n~ 100\npart 500\n")
    table(["Name,Secret Name", "Rate,500 hertz", "time (s),I,II"], time, *short[:2], name="titles.csv")
    table(["t;ecg [uV]"], [f"10:00:{x:06.3f}" for x in time], short[1], separator=";", name="clock.csv")
    table(["---", "Fs: 500", "Channels:", "- name: II", "  unit: mV", "---"], short[1], name="block.txt")
    table([f"# {json.dumps({'1': device})}"], range(60), short[1], separator="\t", name="devices.txt")
    packets = [{"ecg": {"time_ms": 20 * n, "Samples": row}} for n, row in enumerate(short[1].reshape(6, -1).tolist())]
    (tmp_path / "stream.json").write_text(json.dumps(packets))
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress((tmp_path / "titles.csv").read_bytes(), mtime=0))
    edf({"ECG": (ecg[1, :500], "mV")})
    np.savez(tmp_path / "a.npz", fs=500, leads=["I", "II"], signal=short[:2])
    scipy.io.savemat(tmp_path / "a.mat", {"rec": {"fs": 500, "units": "mV", "ecg": short[1]}})
    return tmp_path


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        *("plain.hea", "segments.hea", "titles.csv", "clock.csv", "block.txt", "devices.txt", "stream.json"),
        *("packed.csv.gz", "a.edf", "a.npz", "a.mat"),
    ],
)
def test_recordings(files, name):
    rng, path = random.Random(0), files / name
    original = path.read_bytes()
    assert check_read(path)
    for number in range(ROUNDS):
        path.write_bytes(mutated(original, rng))
        check_read(path, fs=500 if number % 4 == 0 else None)
        with suppress(EcgError):
            find_records(path.with_name(f"{name}*"))


def test_compressed_records_with_a_right_checksum(record, tmp_path):
    short, rng, path = record.select(["I", "II"]).crop(0, 1), random.Random(0), tmp_path / "a.ecgz"
    sections = ecgz._sections(ecgz.encode(short, 5, np.zeros(500, int)))
    about, block = (lzma.decompress(section, lzma.FORMAT_RAW, filters=ecgz._FILTERS) for section in sections)
    were_read = []
    for number in range(ROUNDS):
        changed = json.dumps(with_another_value(json.loads(about), rng)).encode()
        body = b"".join(map(ecgz._section, (changed, block) if number % 2 else (about, mutated(block, rng))))
        content = struct.pack("<4sHQ", b"ECGZ", 1, len(body) + 18) + body
        path.write_bytes(content + struct.pack("<I", zlib.crc32(content)))
        were_read.append(check_read(path))
    assert any(were_read) and not all(were_read)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["ischemia-mlp", "css-published"])
def test_bundles(record, tmp_path, name):
    folder = shutil.copytree(Path(ecgtorch.__file__).parent / "models/shipped" / name, tmp_path / "mine")
    rng, description, weights = random.Random(0), folder / "model.json", folder / "weights.safetensors"
    content, stored, statuses = ecgtorch.load_model(name).bundle.description(), weights.read_bytes(), []
    for number in range(ROUNDS // 2):
        description.write_text(json.dumps(with_another_value(content, rng) if number % 4 else content))
        weights.write_bytes(stored if number % 4 else mutated(stored, rng))
        with suppress(EcgError):
            statuses += ecgtorch.load_model(folder).predict(record.crop(0, 4))["status"].tolist()
    assert "ok" in statuses and len(statuses) < ROUNDS // 2
