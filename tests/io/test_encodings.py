"""Text reads alike however Excel and Windows save it."""

import gzip
import json

import numpy as np
import pytest

from ecgtorch import EcgError, read
from ecgtorch.io import find_records, write_wfdb
from ecgtorch.io.tables.sheet import read_sheet
from ecgtorch.io.text import HEAD_BYTES, decode, table_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16"]
every_encoding = pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])


@every_encoding
@pytest.mark.parametrize("text", ["", "µ", "é", "µV\n1\n", "# –\n", "t;°C\nÅÄÖ;½\n", "# encoding: cp1252\nZoë\n"])
def test_short_western_text(encoding, text):
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("text", ["record\tsubject\nμV\tμV1\n", "心电图,мВ\n", "\u200b"])
def test_unicode_is_never_taken_for_cp1252(encoding, text):
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("shift", range(4))
def test_a_head_that_ends_inside_a_character(tmp_path, encoding, shift):
    text = "Zoë" + "x" * shift + "😀😀😀, \n" * HEAD_BYTES
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text.encode(encoding)))
    for name in ("a.csv", "a.csv.gz"):
        head = table_text(tmp_path / name, only_head=True)
        assert len(head) > 1000 and text.startswith(head)


@every_encoding
def test_microvolts_in_a_header_a_json_file_and_a_sidecar(tmp_path, record, ecg, encoding):
    header = write_wfdb(record.select(["II"]), tmp_path / "a")
    expected = read(header).signal / 1000
    header.write_text(header.read_text().replace("/mV", "/µV") + "# René\n", encoding)
    np.testing.assert_allclose(read(header).signal, expected, atol=1e-7)
    about = {"fs": 500, "units": "µV"}
    content = about | {"ecg": (1000 * ecg[1]).tolist()}
    (tmp_path / "b.json").write_text(json.dumps(content, ensure_ascii=False), encoding)
    (tmp_path / "c.json").write_text(json.dumps(about, ensure_ascii=False), encoding)
    np.savetxt(tmp_path / "c.csv", 1000 * ecg[1])
    for name in ("b.json", "c.csv"):
        np.testing.assert_allclose(read(tmp_path / name).signal[0], ecg[1], atol=1e-6)


def test_a_headers_comments_may_be_in_any_code_page(tmp_path, record):
    header = write_wfdb(record, tmp_path / "a")
    header.write_bytes(header.read_bytes() + "# 心電図、安静\n".encode("shift_jis"))
    assert read(header).leads == record.leads


def test_another_code_page_is_asked_for_and_then_used(tmp_path, table, edf, ecg):
    label = "呼吸、胸".encode("shift_jis")
    path = table(["fs: 500", "II"], ecg[1])
    path.write_bytes(label + b"\n" + path.read_bytes())
    for file in (path, edf({"ECG": (ecg[1], "mV"), label: (ecg[0], "%")})):
        with pytest.raises(EcgError, match=rf"{file.name}: is not UTF-8, UTF-16 or cp1252 .*--encoding"):
            read(file)
        with pytest.raises(EcgError, match=rf"{file.name}: is not utf-8 .*--encoding"):
            read(file, encoding="utf-8")
        with pytest.raises(EcgError, match="no known encoding"):
            read(file, encoding="klingon")
        np.testing.assert_allclose(read(file, encoding="shift_jis").signal[0], ecg[1], atol=1e-4)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32"])
def test_other_forms_of_unicode_must_be_named(table, ecg, encoding):
    path = table(["fs: 500", "II"], ecg[1])
    path.write_text(path.read_text(), encoding)
    for reader in (read, read_sheet):
        with pytest.raises(EcgError, match=r"a\.csv: .*--encoding"):
            reader(path)
    np.testing.assert_allclose(read(path, encoding=encoding).signal[0], ecg[1], atol=1e-6)


@pytest.mark.parametrize("encoding", ["shift_jis", "utf-16-le"])
def test_a_manifest_in_a_named_encoding(tmp_path, record, encoding):
    header = write_wfdb(record, tmp_path / "a")
    (tmp_path / "list.csv").write_text("record,note\na.hea,安静、臥位\n", encoding)
    for path in (tmp_path / "list.csv", tmp_path):
        assert find_records(path, encoding) == [str(header)]
    assert read(header, encoding=encoding).leads == record.leads
