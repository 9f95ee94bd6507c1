import struct

import edfio
import numpy as np
import pytest
import scipy.io
import torch

from ecgtorch import EcgError, Record, read
from ecgtorch.io import STANDARD_LEADS, find_records, write_wfdb


def write_edf(record, path, kind=edfio.Edf, signal=edfio.EdfSignal):
    leads = zip(record.leads, record.signal.double().numpy(), strict=True)
    signals = [signal(1000 * row, record.fs, label=f"ECG {lead}", physical_dimension="uV") for lead, row in leads]
    other = signal(
        np.zeros(round(100 * record.duration)), 100, label="Fp1", physical_dimension="uV", physical_range=(-1, 1)
    )
    kind([other, *signals], patient=edfio.Patient(name="Secret_Name"), annotations=[]).write(path)


def write_ishne(record, path):
    header, counts = bytearray(522), (record.signal.T * 1000).round().numpy().astype("<i2")
    header[:8] = b"ISHNE1.0"
    struct.pack_into("<4i", header, 10, 0, len(counts), 522, 522)
    struct.pack_into("<37h", header, 156, 12, *range(5, 17), *[1] * 12, *[1000] * 12)
    struct.pack_into("<h", header, 272, round(record.fs))
    path.write_bytes(header + counts.tobytes())


def write_text(record, path):
    table = np.c_[np.arange(record.signal.shape[1]) / record.fs, record.signal.T]
    np.savetxt(path, table, "%.4f", ",", header=",".join(["time", *record.leads]), comments="")


WRITERS = {
    "a.hea": write_wfdb,
    "a.csv": write_text,
    "a.edf": write_edf,
    "a.bdf": lambda record, path: write_edf(record, path, edfio.Bdf, edfio.BdfSignal),
    "a.npz": lambda record, path: np.savez(
        path, ecg=record.signal.T / 1000, fs=record.fs, leads=record.leads, units="V"
    ),
    "a.mat": lambda record, path: scipy.io.savemat(
        path, {"ECG": {"data": record.signal.numpy(), "Fs": record.fs, "leads": record.leads}}
    ),
    "a.ecg": write_ishne,
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_same_ecg_gives_the_same_signal(record, tmp_path, name):
    WRITERS[name](record, tmp_path / name)
    copy = read(tmp_path / name)
    notes = ("left out as no ECG: Fp1",) if name.endswith("df") else ()
    assert (copy.fs, copy.leads, copy.notes) == (500, STANDARD_LEADS, notes)
    torch.testing.assert_close(copy.signal, record.signal, atol=6e-4, rtol=0)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.ecg", "a.npz", "a.mat"])
def test_a_cut_file_is_refused(record, tmp_path, name):
    WRITERS[name](record, tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:50_000])
    with pytest.raises(EcgError, match=f"{name}: is (truncated|no readable)"):
        read(tmp_path / name)


def test_a_discontinuous_edf_keeps_its_gap(record, tmp_path):
    write_edf(record.crop(0, 3), tmp_path / "a.edf")
    (tmp_path / "a.edf").write_bytes(
        (tmp_path / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+5\x14\x14")
    )
    copy = read(tmp_path / "a.edf")
    assert copy.duration == 6 and copy.signal[0, 1000:2500].isnan().all() and copy.signal[0, 2500:].isfinite().all()


@pytest.mark.parametrize(
    ("unit", "quirk"),
    [
        ("uV", {"mark": ","}),
        ("µV".encode(), {}),
        ("µV".encode("latin-1"), {}),
        (b"uV\0\0\0\0\0\0", {"seconds": b"1\0\0\0\0\0\0\0"}),
        ("UV", {"seconds": "1,000"}),
        ("uV", {"records": -1}),
        ("uV", {"records": 0}),
        ("uV", {"records": 9}),
        ("uV", {"date": "00/00/00", "time": "10:00:00"}),
        ("uV", {"size": 256}),
    ],
)
def test_edf_with_a_recorders_liberties(edf, ecg, unit, quirk):
    copy = read(edf({"ECG": (1000 * ecg[1], unit)}, **quirk))
    assert copy.fs == 500
    np.testing.assert_allclose(copy.signal[0], ecg[1], atol=1e-4)


def test_ishnes_lead_fault_is_a_gap(record, tmp_path):
    signal = record.signal.clone()
    signal[2, 1700:2700] = -32.768
    write_ishne(Record(signal, record.fs, record.leads), tmp_path / "a.ecg")
    assert torch.equal(read(tmp_path / "a.ecg").signal.isnan(), signal < -32)


def test_the_parsers_warnings_become_notes(record, tmp_path):
    write_ishne(record, tmp_path / "a.ecg")
    (tmp_path / "a.ecg").write_bytes((tmp_path / "a.ecg").read_bytes() + b"\0\0")
    assert "incomplete final frame" in read(tmp_path / "a.ecg").notes[0]


def test_an_array_needs_a_rate_and_cannot_claim_what_it_lacks(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((500, 2)))
    with pytest.raises(EcgError, match="fs"):
        read(tmp_path / "a.npy")
    assert read(tmp_path / "a.npy", fs=100).signal.shape == (2, 500)
    (tmp_path / "a.npy").write_bytes(
        (tmp_path / "a.npy").read_bytes().replace(b"(500, 2), }      ", b"(500000000, 2), }")
    )
    with pytest.raises(EcgError, match="truncated"):
        read(tmp_path / "a.npy", fs=100)


def test_dicom_scp_and_aecg_agree_with_no_gaps(data):
    paths = ("dicom/Example.dcm", "scp/Example.scp", "hl7_aecg/Example.xml")
    first, *others = (read(data / "formats" / path).select(STANDARD_LEADS).signal for path in paths)
    assert all(torch.equal(first, other) for other in others)


@pytest.mark.parametrize("folder", ["muse_xml", "philips_xml"])
def test_vendor_xml_gives_plausible_leads(data, folder):
    record = read(find_records(data / "formats" / folder)[0])
    assert record.notes == () and record.fs == 500 and 0.5 < record.select(STANDARD_LEADS).signal.abs().max() < 6


@pytest.mark.parametrize(("name", "cause"), [("short_psg.edf", "no ECG channel"), ("test_edfann.edf", "no signal")])
def test_files_without_an_ecg_say_so(data, name, cause):
    with pytest.raises(EcgError, match=cause):
        read(data / "formats/edf" / name)


def test_folders_patterns_and_manifests(record, tmp_path):
    (tmp_path / "deep").mkdir()
    header = write_wfdb(record, tmp_path / "deep/a")
    write_text(record, tmp_path / "b.csv")
    for name, text in {
        "empty.csv": "",
        "labels.csv": "record,x\nb.csv,1\ngone,0\n",
        "README.txt": "Hello",
        "list": "deep/a\n",
    }.items():
        (tmp_path / name).write_text(text)
    assert find_records(tmp_path) == [str(tmp_path / "b.csv"), str(tmp_path / "empty.csv"), str(header)]
    assert find_records([tmp_path / "**/a.*", header.with_suffix("")]) == [str(header)]
    assert find_records(tmp_path / "labels.csv") == [str(tmp_path / "b.csv"), str(tmp_path / "gone")]
    assert find_records(tmp_path / "list") == [str(tmp_path / "deep/a")]
