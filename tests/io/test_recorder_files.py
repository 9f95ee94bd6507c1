"""Files in the layouts of devices, written here from simulated ECGs."""

import binascii
import json
import struct

import h5py
import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.io import find_records, read_beats, read_episodes, read_waves, write_wfdb

BITALINO = {"device": "bitalino", "sampling rate": 500, "resolution": [4, 1, 1, 1, 1, 10]}


@pytest.fixture
def lead(record):
    return record.signal[1].numpy()


def assert_holds(read, signal, leads=None, step=0.003):
    assert read.fs == 500 and read.leads == (leads or read.leads)
    np.testing.assert_allclose(read.signal, np.atleast_2d(signal), atol=step)


@pytest.mark.parametrize("layout", ["attributes", "beside", "compound"])
def test_hdf5(record, tmp_path, layout):
    signal, leads = record.signal.numpy(), list(record.leads)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if layout == "attributes":
            file.create_dataset("visit/ecg", data=1000 * signal.T).attrs.update(fs=500, leads=leads, units="uV")
            file.create_dataset("visit/resp", data=np.arange(250.0)).attrs.update(fs=25)
        elif layout == "beside":
            file.update(tracings=signal, sampling_rate=500, lead_names=np.array(leads, "S"))
        else:
            file["table"] = np.rec.fromarrays(signal, names=leads)
            file.attrs["Fs"] = 500
    assert_holds(ecgtorch.read(tmp_path / "a.h5"), signal, record.leads)


def test_hdf5_without_a_rate_or_with_many_records(lead, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as one, h5py.File(tmp_path / "b.hdf5", "w") as many:
        one["ecg"] = lead
        many.create_dataset("tracings", (20_000, 4096, 12), "f4")
    with pytest.raises(EcgError, match="gives no sampling rate"):
        ecgtorch.read(tmp_path / "a.h5")
    with pytest.raises(EcgError, match=r"shape \(20000, 4096, 12\), not one record"):
        ecgtorch.read(tmp_path / "b.hdf5")


@pytest.mark.parametrize("sensor", ["RAW", "ECG"])
def test_bitalino_in_both_of_its_formats(lead, tmp_path, sensor):
    counts, numbers = np.round(512 + lead * 1024 / 3).astype(int), np.arange(len(lead)) % 16
    about = BITALINO | {"sensor": [sensor], "label": ["A2"], "column": ["nSeq", "I1", "I2", "O1", "O2", "A2"]}
    rows = "".join(f"{number}\t1\t1\t0\t0\t{count}\t\n" for number, count in zip(numbers, counts, strict=True))
    (tmp_path / "a.txt").write_text(f"# OpenSignals Text File Format\n# {json.dumps({'00:01': about})}\n{rows}")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("00:01").attrs.update(BITALINO)
        file.create_dataset("00:01/raw/channel_2", data=counts[:, None]).attrs.update(label="A2", sensor=sensor)
        file.update({"00:01/raw/nSeq": numbers[:, None], "00:01/support/level_10/channel_2/mean": counts[::10]})
    for name in ("a.txt", "a.h5"):
        assert_holds(ecgtorch.read(tmp_path / name), lead)


def test_shimmers_electrode_pairs_are_limb_leads(record, tmp_path):
    titles = ["Timestamp_Unix_CAL", *(f"ECG_{pair}_24BIT_CAL" for pair in ("LA-RA", "LL-RA", "LL-LA"))]
    rows = np.c_[1.7e12 + 2 * np.arange(5000), record.signal[:3].T]
    head = '"sep=\t"\n' + "\t".join(f"Shimmer_B64E_{title}" for title in titles) + "\nms\tmV\tmV\tmV"
    np.savetxt(tmp_path / "a.csv", rows, "%.4f", "\t", header=head, comments="")
    assert_holds(ecgtorch.read(tmp_path / "a.csv"), record.signal[:3], ("I", "II", "III"))


@pytest.mark.parametrize("form", ['"[{}]"', '"{}"'])
def test_withings(lead, tmp_path, form):
    def row(signal):
        cell = form.format(",".join(f"{1000 * value:.0f}" for value in signal))
        return f'"2024-01-02 10:00:00",1,500,10,1,{cell},,Dr X,\n'

    head = "date,type,frequency,duration,wearposition,signal,doctor_assessment,doctor_name,checkup_date\n"
    path = tmp_path / "signal.csv"
    path.write_text(head + row(lead))
    assert find_records(tmp_path) == [str(path)]
    assert_holds(ecgtorch.read(path), lead, ("I",))
    path.write_text(head + row(lead) + row(-lead))
    with pytest.raises(EcgError, match="holds 2 recordings; pick one"):
        ecgtorch.read(path)
    assert_holds(ecgtorch.read(path, columns=2), -lead, ("I",))


def test_one_row_of_a_table_is_no_recording(tmp_path):
    (tmp_path / "a.csv").write_text("weight,fat,comment\n71,12,\n")
    with pytest.raises(EcgError, match="one row of numbers"):
        ecgtorch.read(tmp_path / "a.csv", fs=500)


@pytest.mark.parametrize(
    ("line", "factor"),
    [
        ("Gain (digit/millivolt): 400", 1),
        ("# ADC gain = 400 adu/mV", 1),
        ("Units: mV\nResolution: 2,5 µV/LSB", 1),
        ("uV per count,2.5", 1),
        ('# {"fs": 500, "counts_per_mv": 400}', 1),
        ("Gain: 400", 400),
        ("Gain: 10 mm/mV", 400),
        ("Units: uV\nResolution: 2.5 uV/bit", 0.4),
    ],
)
def test_a_gain_above_the_samples(record, tmp_path, line, factor):
    counts = pd.DataFrame((400 * record.signal.T).round().int(), columns=record.leads)
    (tmp_path / "a.csv").write_text(f"Sampling rate: 500\n{line}\n{counts.to_csv(index=False)}", "utf-8")
    assert_holds(ecgtorch.read(tmp_path / "a.csv"), factor * record.signal, step=factor * 0.002)


@pytest.mark.parametrize("has_last_commas", [True, False])
def test_empty_lead_columns_are_left_out(record, tmp_path, has_last_commas):
    table = pd.DataFrame(record.signal[:2].T, columns=["I", "II"]).reindex(columns=record.leads)
    lines = [line if has_last_commas else line.rstrip(",") for line in table.to_csv(index=False).splitlines()]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    read = ecgtorch.read(tmp_path / "a.csv", fs=500)
    assert_holds(read, record.signal[:2], ("I", "II"))
    assert read.notes[0].startswith("left out as empty: III, aVR")


@pytest.mark.parametrize("dirt", ["abc", "#VALUE!", "1.2.3"])
@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("row", [0, 1, 2, 300])
def test_a_dirty_cell_is_named_by_its_line(lead, tmp_path, row, column, dirt):
    rows = [[f"{sample / 500:.3f}", f"{value:.3f}"] for sample, value in enumerate(lead[:600])]
    rows[row][column] = dirt
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, [["time", "ecg"], *rows])))
    with pytest.raises(EcgError, match=f"a.csv: line {row + 2}: .* is not a number"):
        ecgtorch.read(tmp_path / "a.csv")


def with_checksum(content):
    return struct.pack("<H", binascii.crc_hqx(content, 0xFFFF)) + content


def scp_file(counts, first, last, code):
    bodies = {
        1: b"\xff\0\0\0",
        3: struct.pack("<BBIIBx", 1, 12, first, last, code),
        6: struct.pack("<HHBBH", 1000, 2000, 0, 0, 2 * len(counts)) + counts.astype("<i2").tobytes(),
    }
    sections = {n: with_checksum(struct.pack("<HIBB6x", n, 16 + len(x), 13, 13) + x) for n, x in bodies.items()}
    sizes = [136, *(len(sections.get(number, b"")) for number in range(1, 12))]
    places = 7 + np.cumsum([0, *sizes])
    pointers = b"".join(struct.pack("<HII", n, size, places[n] * bool(size)) for n, size in enumerate(sizes))
    content = with_checksum(struct.pack("<HIBB6s", 0, 136, 13, 13, b"SCPECG") + pointers) + b"".join(sections.values())
    return with_checksum(struct.pack("<I", 6 + len(content)) + content)


@pytest.mark.parametrize(("first", "last"), [(1, 5000), (0, 5000), (0, 4999)])
def test_scp_whose_samples_count_from_zero(lead, tmp_path, first, last):
    pytest.importorskip("ecgdatakit")
    minus_avr = 65
    content = scp_file(np.round(1000 * lead), first, last, minus_avr)
    (tmp_path / "a.scp").write_bytes(content)
    assert_holds(ecgtorch.read(tmp_path / "a.scp"), -lead, ("aVR",))
    (tmp_path / "a.scp").write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    with pytest.raises(EcgError, match="is damaged"):
        ecgtorch.read(tmp_path / "a.scp")


@pytest.mark.parametrize("resolution", [125, 1000])
def test_annotations_with_a_time_resolution_of_their_own(record, tmp_path, resolution):
    write_wfdb(record, tmp_path / "r")
    marks, notes = resolution * np.array([1, 2, 9]), ["(ST0-", "AST0-200", "ST0-)"]
    wfdb.wrann("r", "atr", marks, ["N"] * 3, aux_note=notes, fs=resolution, write_dir=str(tmp_path))
    path = tmp_path / "r.atr"
    assert read_beats(path)["r"].tolist() == read_waves(path)["r"].tolist() == [500, 1000, 4500]
    assert read_beats(path, fs=100)["r"].tolist() == [100, 200, 900]
    assert read_episodes(path, 500, 10)[["start_s", "peak_s", "end_s"]].to_numpy().tolist() == [[1, 2, 9]]


def test_annotations_count_frames_where_a_frame_holds_several_samples(record, tmp_path):
    header = write_wfdb(record.select("II"), tmp_path / "r")
    header.write_text(header.read_text().replace("500 5000", "125 1250").replace(".dat 16", ".dat 16x4"))
    wfdb.wrann("r", "atr", np.array([125, 250]), ["N"] * 2, write_dir=str(tmp_path))
    assert ecgtorch.read(header).fs == 500
    assert read_beats(tmp_path / "r.atr")["r"].tolist() == [500, 1000]
