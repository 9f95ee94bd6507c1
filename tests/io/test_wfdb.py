import numpy as np
import pytest
import torch
import wfdb

from ecgtorch import EcgError, Record, read
from ecgtorch.io import INDEPENDENT_LEADS, STANDARD_LEADS, find_records, write_wfdb


@pytest.fixture
def header(record, tmp_path):
    return write_wfdb(record, tmp_path / "a")


@pytest.mark.parametrize("bits", [16, 32])
def test_what_we_write_is_read_alike_by_us_and_by_wfdb(record, tmp_path, bits):
    signal = record.signal.clone()
    signal[3, 100:120] = torch.nan
    path = write_wfdb(Record(signal, 513.6, record.leads), tmp_path / "a", bits=bits)
    copy = read(path)
    assert (copy.fs, copy.leads, copy.signal.dtype) == (513.6, STANDARD_LEADS, torch.float32)
    torch.testing.assert_close(copy.signal, signal, atol=2e-4, rtol=0, equal_nan=True)
    np.testing.assert_allclose(wfdb.rdrecord(str(path.with_suffix(""))).p_signal.T, copy.signal, atol=1e-6)


def test_only_ecg_channels_are_read_and_in_millivolts(tmp_path):
    samples = np.random.default_rng(0).uniform(-900, 900, (500, 3))
    wfdb.wrsamp(
        "a", 125, ["mmHg", "uV", "mV"], ["ABP", "MLII", "RESP"], samples, fmt=["212"] * 3, write_dir=str(tmp_path)
    )
    copy = read(tmp_path / "a")
    assert copy.leads == ("II",)
    np.testing.assert_allclose(copy.signal[0], samples[:, 1] / 1000, atol=1e-3)


def test_leads_are_matched_by_name_and_derived(record):
    names = ["v6", "Lead II", "V5", "V4", "i", "v3", "V2", "V1"]
    shuffled = Record(record.select(names).signal, record.fs, names)
    torch.testing.assert_close(shuffled.select(STANDARD_LEADS).signal, record.signal)
    torch.testing.assert_close(record.select(["AVR", "avf"]).select(["I", "II"]).signal, record.signal[:2])
    with pytest.raises(EcgError, match="no lead V7"):
        record.select(["V7"])


def test_kors_leads_resemble_the_recorded_frank_leads(data):
    records = [record for record in map(read, find_records(data / "ptbdb")) if "X" in record.leads][:12]
    likeness = [
        [
            np.corrcoef(record.select(INDEPENDENT_LEADS).select(lead).signal, record.select(lead).signal)[0, 1]
            for lead in "XYZ"
        ]
        for record in records
    ]
    assert (np.median(likeness, 0) > 0.8).all()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text.replace("\n", " ", 1), "run together"),
        (lambda text: text.replace(" 500 5000", ""), "fs"),
        (lambda text: text.replace("5000", "6000", 1), "truncated"),
        (lambda text: text.replace("5000", "9" * 13, 1), "truncated"),
        (lambda text: text.replace("a.dat", "b.dat"), "b.dat is missing"),
        (lambda text: text.replace("a.dat", "../a.dat"), "not a file beside it"),
        (lambda text: "", "empty"),
    ],
)
def test_a_damaged_header_is_refused_with_its_name_and_the_cause(header, damage, cause):
    header.write_text(damage(header.read_text()))
    with pytest.raises(EcgError, match=rf"a\.hea: .*{cause}"):
        read(header)


def test_keywords_supply_what_the_file_lacks_and_never_overrule_it(header):
    assert "fs=250 ignored" in read(header, fs=250).notes[0]
    header.write_text(header.read_text().replace(" 500 5000", ""))
    assert read(header, fs=250).fs == 250


@pytest.mark.parametrize("name", ["041s/041s", "a103l", "mixedsignals", "test01_00s_skew", "3000003_0003"])
def test_every_form_of_wfdb_matches_the_wfdb_package(data, name):
    path = data / "formats/wfdb" / name
    theirs, ours = wfdb.rdrecord(str(path), smooth_frames=False), read(path)
    np.testing.assert_allclose(ours.signal[0], theirs.e_p_signal[0], atol=1e-6)
    assert ours.fs == pytest.approx(theirs.fs * theirs.samps_per_frame[0])
    assert not {"ABP", "PLETH", "RESP", "Pleth", "Resp"} & set(ours.leads)
