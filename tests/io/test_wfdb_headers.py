"""What the WFDB specification allows, in every signal format."""

import numpy as np
import pytest
import wfdb

from ecgtorch import read

COUNTS = np.clip(np.random.default_rng(0).integers(-9, 10, (600, 2)).cumsum(0), -120, 120)


def packed(counts, kind):
    """By signal(5) of the WFDB guide."""
    flat = counts.ravel()
    if kind == 8:
        return np.diff(counts, axis=0, prepend=counts[:1]).astype("i1").tobytes()
    if kind == 24:
        return flat.astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    if kind == 212:
        a, b = (flat & 0xFFF).reshape(-1, 2).T
        return np.c_[a & 0xFF, a >> 8 | b >> 8 << 4, b & 0xFF].astype("u1").tobytes()
    if kind in (310, 311):
        a, b, c = (flat & 0x3FF).reshape(-1, 3).T
        words = a | b << 10 | c << 20 if kind == 311 else a << 1 | (c & 31) << 11 | b << 17 | c >> 5 << 27
        return words.astype("<u4").tobytes()
    offset, dtype = {16: (0, "<i2"), 32: (0, "<i4"), 61: (0, ">i2"), 80: (128, "u1"), 160: (32768, "<u2")}[kind]
    return (flat + offset).astype(dtype).tobytes()


def written(folder, kind, rate="360", length="600", gain="200", zero="10", file="a.dat", skew="", more=()):
    (folder / file).write_bytes(packed(COUNTS, kind))
    lines = [
        f"{file} {kind}{own_skew} {gain} 12 {zero} {first} 0 0 {name}"
        for name, first, own_skew in zip(("I", "II"), COUNTS[0], ("", skew), strict=True)
    ]
    (folder / "a.hea").write_text("\n".join([f"a 2 {rate} {length}", *lines, *more, ""]), "utf-8")
    return folder / "a"


FORMATS = (8, 16, 24, 32, 61, 80, 160, 212, 310, 311)
SPELLINGS = (
    {"gain": "2.0E+02"},
    {"gain": "2e2(+10)/mV", "zero": "0"},
    {"gain": "0"},
    {"gain": ".2/uV"},
    {"zero": "+10"},
    {"length": "0"},
    {"length": "600 10:00:00 02/01/2024"},
    {"rate": "3.6e2"},
    {"rate": "360/720(5)"},
    {"file": "müller.dat"},
    {"file": "r.1.dat"},
    {"more": ["b.dat 16 200 12 0 0 0 0 V5", "# A comment"]},
)


@pytest.mark.parametrize("kind", FORMATS)
def test_every_spelling_gives_what_wfdb_reads_from_the_plain_header(tmp_path, kind):
    plain = wfdb.rdrecord(str(written(tmp_path, kind))).p_signal.T
    np.testing.assert_allclose(plain, (COUNTS.T - 10) / 200)
    for spelling in ({}, *SPELLINGS):
        record = read(written(tmp_path, kind, **spelling))
        assert (record.fs, record.leads) == (360, ("I", "II"))
        np.testing.assert_allclose(record.signal, plain, atol=1e-6, err_msg=str(spelling))


@pytest.mark.parametrize("kind", FORMATS)
def test_a_skewed_signal_starts_later_in_its_file(tmp_path, kind):
    expected = (np.stack([COUNTS[:, 0], np.r_[COUNTS[3:, 1], [np.nan] * 3]]) - 10) / 200
    np.testing.assert_allclose(read(written(tmp_path, kind, skew=":3")).signal, expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["508", "516", "524"])
def test_flac(tmp_path, kind):
    layout = {"fmt": [kind] * 2, "adc_gain": [200] * 2, "baseline": [10] * 2, "write_dir": str(tmp_path)}
    wfdb.wrsamp("a", 360, ["mV"] * 2, ["I", "II"], d_signal=COUNTS, **layout)
    np.testing.assert_allclose(read(tmp_path / "a").signal, (COUNTS.T - 10) / 200, atol=1e-6)


def test_the_callers_gain_is_for_an_uncalibrated_signal(tmp_path):
    np.testing.assert_allclose(read(written(tmp_path, 16, gain="0"), gain=100).signal, (COUNTS.T - 10) / 100, atol=1e-6)
    assert read(written(tmp_path, 16), gain=100).notes == ("gain=100 ignored: the file says mV",)


def test_ten_minutes_between_segments_are_a_gap(tmp_path):
    written(tmp_path, 212)
    (tmp_path / "b.hea").write_text("b/3 2 360 217200\na 600\n~ 216000\na 600\n")
    signal = read(tmp_path / "b").signal
    assert signal[:, 600:-600].isnan().all() and signal.shape == (2, 217_200)
    np.testing.assert_allclose(signal[:, -600:], (COUNTS.T - 10) / 200, atol=1e-6)
