import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import EcgError, read
from ecgtorch.io.tables.sheet import read_sheet
from ecgtorch.io.tables.visits import read_visits

SAMPLES = (np.random.default_rng(0).normal(0, 0.4, (2, 300))).round(3)
TABLE = pd.DataFrame({"time": np.arange(300) / 250, "I": SAMPLES[0], "II": SAMPLES[1]})
PLAIN = TABLE.to_csv(index=False)
IN_MICROVOLTS = (TABLE * [1000, 1000, 1000]).round().astype(int)

VARIANTS = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal_comma": TABLE.to_csv(index=False, sep=";", decimal=",").encode(),
    "quoted_decimal_comma": TABLE.to_csv(index=False, decimal=",").encode(),
    "excel_hint": ("sep=;\n" + PLAIN.replace(",", ";")).encode(),
    "spaces": TABLE.to_string(index=False).encode(),
    "title_and_blanks": ("Ward 3, bed 7\n\n" + PLAIN.replace("\n", "\n\n", 9) + ",,\n").encode(),
    "quotes_and_case": TABLE.rename(columns=str.lower).to_csv(index=False, quoting=1).encode(),
    "index": TABLE.to_csv().encode(),
    "text_column": TABLE.assign(note="at rest").to_csv(index=False).encode(),
    "text_first": TABLE.assign(device="H10")[["device", *TABLE]].to_csv(index=False).encode(),
    "trailing_separator": PLAIN.replace("\n", ",\n").encode(),
    "stray_byte": b"Ren\xe9\n" + IN_MICROVOLTS.to_csv(index=False, header=["t (ms)", "I (µV)", "II (µV)"]).encode(),
    "unit_row": IN_MICROVOLTS.to_csv(index=False).replace("\n", "\nms,µV,µV\n", 1).encode("cp1252"),
    "unit_in_title": IN_MICROVOLTS.to_csv(index=False, header=["Time [ms]", "Lead I (uV)", "II_uV"]).encode(),
    "wide_brackets": IN_MICROVOLTS.to_csv(index=False, header=["t (ms)", "I\uff08uV\uff09", "II (uV)"]).encode(),
    "leads_in_rows": TABLE.T.to_csv(header=False).encode(),
    "leads_in_rows_from_pandas": TABLE.T.to_csv().encode(),
    "stated_rate": ("# Sampling rate (Hz): 250\n" + TABLE[["I", "II"]].to_csv(index=False)).encode(),
    "clock": TABLE.assign(time=pd.Timestamp("2024-01-01 23:59:59.5") + pd.to_timedelta(4 * TABLE.index, "ms"))
    .to_csv(index=False)
    .encode(),
}


def written(tmp_path, content):
    path = tmp_path / "a.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", VARIANTS)
def test_each_way_of_saving_gives_the_clean_result(tmp_path, name):
    record = read(written(tmp_path, VARIANTS[name]))
    assert (record.fs, record.leads) == (250, ("I", "II"))
    np.testing.assert_allclose(record.signal, SAMPLES, atol=1e-6)


def test_a_workbook(tmp_path):
    TABLE.to_excel(tmp_path / "a.xlsx", startrow=2)
    np.testing.assert_allclose(read(tmp_path / "a.xlsx").signal, SAMPLES, atol=1e-6)


def test_bare_numbers_take_the_keywords(tmp_path):
    np.savetxt(tmp_path / "a.txt", 1000 * SAMPLES.T)
    record = read(tmp_path / "a.txt", fs=360, units="uV", leads=["V1", "V5"])
    assert record.leads == ("V1", "V5")
    np.testing.assert_allclose(record.signal, SAMPLES, atol=1e-6)


def test_rounded_times_give_the_true_rate_and_missing_rows_are_gaps(tmp_path):
    rows = np.delete(np.arange(3600), np.s_[1000:1050])
    record = read(written(tmp_path, pd.DataFrame({"t": (rows / 360).round(3), "II": np.sin(rows)}).to_csv(index=False)))
    assert record.fs == 360 and record.signal[0].isnan().nonzero()[:, 0].tolist() == list(range(1000, 1050))


def test_an_empty_cell_is_a_gap(tmp_path):
    table = TABLE.assign(II=TABLE["II"].where(TABLE.index != 7))
    assert read(written(tmp_path, table.to_csv(index=False))).signal.isnan().nonzero().tolist() == [[1, 7]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TABLE[["I", "II"]].to_csv(index=False), "--fs"),
        (TABLE.assign(time=TABLE.index * 4).to_csv(index=False), "--fs"),
        ("Filter: 50 Hz\n" + TABLE[["II"]].to_csv(index=False), "--fs"),
        ("fs = 500\n" + PLAIN, "states 500 Hz, but its times give 250"),
        (PLAIN.replace("\n0.4,", "\n0.1,"), "line 102: the time does not rise"),
        (PLAIN.replace("\n0.4,", "\n0.4,x"), "line 102: a cell is not a number"),
        (PLAIN.replace("\n0.0,", "\n#DIV/0!,"), "line 2: a cell is not a number"),
        (PLAIN + "1.2,0.1\n", "line 302 has 2 cells"),
        ("-12,345\n15,200\n" * 20, "--leads"),
        ("time;II\n" + "".join(f"{n};{'1,250' if n % 2 else 999}\n" for n in range(30)), "thousands"),
        ("", "no rows of samples"),
    ],
    ids=range(11),
)
def test_what_is_ambiguous_or_damaged_is_refused(tmp_path, content, cause):
    with pytest.raises(EcgError, match=rf"a\.csv: .*{cause}"):
        read(written(tmp_path, content))


def test_watch_and_chest_strap_exports_hold_the_same_ecg(data):
    source = read(data / "ptb-xl/records500/00000/00006_hr")
    torch.testing.assert_close(read(data / "formats/text/twelve_lead.csv").signal, source.signal)
    for name, fs in (("watch_en.csv", 512), ("watch_de.csv", 512), ("chest_strap.txt", 130)):
        record = read(data / "formats/text" / name)
        assert record.fs == fs and "Person" not in repr((record, record.notes))
        assert (record.signal[0] - source.resample(fs).signal[0]).abs().mean() < 0.003


def test_counts_and_broken_limb_leads_are_reported(data):
    assert "cannot be mV" in read(data / "formats/opensignals/ecg.txt").notes[0]
    assert "III = II − I" in read(data / "ludb/data/1.hea").notes[0]
    assert read(data / "formats/challenge/JS20006.hea").notes == ()


def test_label_tables_take_the_same_liberties(tmp_path):
    text = 'Study 7\n\n"File";Patient ID; ISCHEMIA\nä.hea;Zoë;1\n;;\nb.hea;Bo;0\n'
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252"):
        sheet = read_sheet(written(tmp_path, text.encode(encoding)))
        assert (sheet.column("patient_id"), sheet.column("ischemia")) == (["Zoë", "Bo"], ["1", "0"])


def test_visits_are_ordered_in_hours_within_each_arm(tmp_path):
    visits = read_visits(written(tmp_path, "file;time;arm\nb;1,5;Drug\nc;0;placebo\na;-0:15;drug\n"))
    assert (visits["time"].tolist(), visits["arm"].tolist()) == ([-0.25, 1.5, 0], ["Drug", "Drug", "placebo"])


@pytest.mark.parametrize("header", ["I,II", "Lead I,Lead II"])
def test_two_columns_of_counts_are_not_one_with_decimal_commas(tmp_path, header):
    assert read(written(tmp_path, f"{header}\n" + "512,498\n-3,507\n" * 20), fs=100).signal[:, 1].tolist() == [-3, 507]
