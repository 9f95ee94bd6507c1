import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgtorch.io import read_intervals, write_intervals


@pytest.mark.parametrize(
    ("rows", "symbols"),
    [
        ([(1, 2.5, "AFIB"), (2.5, 3, "VT"), (7, 9, "AFIB")], "++++++"),
        ([(1, 1.1, "P"), (1.2, 1.3, "QRS"), (1.4, 1.6, "T")], "(p)(N)(t)"),
        ([(1, 5, "AFIB"), (2, 3, "noise")], "(())"),
    ],
)
def test_intervals_come_back_as_they_were_written(tmp_path, rows, symbols):
    table = pd.DataFrame(rows, columns=["start_s", "end_s", "label"])
    write_intervals(table, 250, tmp_path / "a.pred")
    assert "".join(wfdb.rdann(str(tmp_path / "a"), "pred").symbol) == symbols
    again = read_intervals(tmp_path / "a.pred").query("label != ''").reset_index(drop=True)
    pd.testing.assert_frame_equal(again, table, check_dtype=False)


def test_time_that_nobody_annotated_has_an_empty_label(data):
    waves = read_intervals(sorted((data / "ludb").rglob("*.ii"))[0])
    assert waves["label"].iloc[[0, -1]].tolist() == ["", ""] and waves["end_s"].iloc[-1] == np.inf
    rhythms = read_intervals(data / "mitdb/201.atr").query("label == 'AFIB'")
    # The database's directory gives 3 episodes and 10:06.
    assert len(rhythms) == 3 and (rhythms["end_s"] - rhythms["start_s"]).sum() == pytest.approx(606, abs=1)
