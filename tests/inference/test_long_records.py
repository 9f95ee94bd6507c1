"""A long record is read a piece at a time, and gives what it would as a whole."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from rhythms import record_of

import ecgtorch
from ecgtorch.io import INDEPENDENT_LEADS, long_record, pieces, write_wfdb

PIECE = 60.0


@contextmanager
def in_pieces():
    """Yields the seconds of each part that is read from disk."""
    read, crop = [], long_record.LongRecord.crop

    def spy(self, start, stop):
        read.append(min(stop, self.duration) - start)
        return crop(self, start, stop)

    with (
        patch.object(pieces, "_PIECE_SECONDS", PIECE),
        patch.object(long_record, "_LONG_BYTES", 0),
        patch.object(long_record.LongRecord, "crop", spy),
    ):
        yield read


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Its pause lies across the end of the first piece, and its atrial fibrillation across that of the third."""
    record = record_of(("sinus", 58), ("pause", 4), ("sinus", 88), ("af", 60), ("sinus", 35), leads=INDEPENDENT_LEADS)
    return write_wfdb(record, tmp_path_factory.mktemp("long") / "long")


def both(work):
    whole = work()
    with in_pieces() as read:
        cut = work()
    assert read and max(read) <= 2.5 * PIECE
    return whole, cut


@given(st.floats(1, 1000), st.sampled_from([2.5, 9.6, 10, 30]))
def test_the_pieces_answer_for_every_moment_and_frame_once(seconds, unit):
    record = ecgtorch.Record(torch.zeros(1, round(seconds * 50)), 50, ["I"])
    with in_pieces():
        parts = list(pieces.pieces_of(record, unit))
    times = np.arange(0, record.duration, 0.1)
    assert (sum(piece.holds(times - piece.offset) for piece in parts) == 1).all()
    starts = np.concatenate([x.frames(np.arange(x.offset, x.end, 0.32), 0.32) for x in parts])
    np.testing.assert_allclose(starts, np.arange(0, record.duration - 1e-9, 0.32), atol=0.33)


@pytest.mark.parametrize(
    ("name", "per"),
    [
        ("diagnostic", "window"),
        ("diagnostic", "record"),
        ("rhythm", "window"),
        ("ischemia-mlp", "record"),
        ("delineator", "record"),
    ],
)
def test_predict_gives_the_same_table(path, name, per):
    whole, cut = both(lambda: ecgtorch.load_model(name).predict(path, per=per))
    numbers = whole.select_dtypes("number")
    np.testing.assert_allclose(cut[numbers.columns], numbers, atol=0.06, rtol=0.01)
    assert cut["status"].tolist() == whole["status"].tolist()
    for words in ("no beat, or no signal", "atrial fibrillation"):
        found, expected = (table["note"].str.contains(words) for table in (cut, whole))
        assert found.any() and (found != expected).sum() <= 1


def test_an_interval_across_two_pieces_is_one(path):
    whole, cut = (x[x["label"] == "af"] for x in both(lambda: ecgtorch.load_model("arrhythmia").predict(path)))
    np.testing.assert_allclose(cut[["start_s", "end_s"]], whole[["start_s", "end_s"]], atol=1.5)


@pytest.mark.parametrize("per", ["record", "beat"])
def test_the_features_are_the_same(path, per):
    whole, cut = both(lambda: ecgtorch.extract_features(path, per=per, model="encoder"))
    assert list(cut) == list(whole) and len(cut) == len(whole)
    for columns in ("^(time_s|rr_ms|beats)$", "^(qt|sdnn)_ms$", "_mv$", "^embedding_"):
        one, other = (table.filter(regex=columns).to_numpy(float) for table in (whole, cut))
        assert not one.size or np.isclose(other, one, 0.01, 0.02, equal_nan=True).mean() > 0.97


def test_a_piece_that_is_refused_keeps_its_rows_and_the_record_from_being_called_normal(tmp_path):
    path = write_wfdb(record_of(("sinus", 70), ("gap", 140), ("sinus", 30)), tmp_path / "r")
    with in_pieces():
        model = ecgtorch.load_model("diagnostic")
        windows, whole = model.predict(path, per="window"), model.predict(path)
    assert windows["time_s"].tolist() == list(range(0, 240, 10)) and (windows["status"] == "ok").sum() == 10
    assert "NORM" in whole["unsupported"][0] and "no beat, or no signal, for 2 min 2" in whole["note"][0]


@pytest.mark.parametrize(
    "command",
    [
        "beats {} --out out",
        "report {} --start 200 --out page.html",
        "screen {} --out out",
        "predict {} --out p.csv --page p.html --workers 1",
        "similar {} --library {} --out out",
        "bandwidth {} --out out",
        "compress {} --out r.ecgz",
    ],
)
def test_no_command_reads_the_whole_file(path, command, cli):
    with (
        in_pieces() as read,
        patch("ecgtorch.report.viewer.packing._PIECES_READ_AT_ONCE", 1),
        patch("ecgtorch.beats.averaging.series._PIECE_SAMPLES", 1 << 17),
        patch("ecgtorch.io.ecgz._BLOCK", 1 << 13),
    ):
        cli(command.replace("{}", str(path)))
    assert read and max(read) <= 2.5 * PIECE
    if command.startswith("beats"):
        record = ecgtorch.read(path)
        np.testing.assert_allclose(
            pd.read_csv("out/long.beats.csv")["r"], ecgtorch.detect_beats(record.signal, record.fs), atol=1
        )
