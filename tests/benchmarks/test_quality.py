from importlib import import_module

import numpy as np
import pytest

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.data import ludb_records
from ecgtorch.io import write_waves, write_wfdb


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("extract_ecgrdvq.py", "ecgtorch download ecgrdvq"),
        ("quality_encoder.py", "ecgtorch download ptb-xl"),
        ("quality_guard.py", "ecgtorch download ptb-xl"),
        ("quality_labels.py", "ecgtorch download ptb-xl"),
        ("quality_rhythm.py", "ecgtorch download ptb-xl"),
        ("extract_ltstdb.py", "ecgtorch download ltstdb"),
        ("quality_diagnostic.py", "ecgtorch download ptb-xl"),
        ("quality_differences.py", "ecgtorch download ptb-xl"),
        ("quality_metric.py", "ecgtorch download ptb-xl"),
        ("quality_screening.py", "ecgtorch download ptbdb"),
        ("quality_shapes.py", "python benchmarks/extract_ecgrdvq.py"),
        ("quality_shapes.py", "ecgtorch download ludb"),
        ("quality_wavelet_map.py", "ecgtorch download ptb-xl"),
        ("speed_pipeline.py", "ecgtorch download ptb-xl"),
        ("speed_predict.py", "ecgtorch download ptb-xl"),
        ("speed_search.py", "ecgtorch download ptb-xl"),
        ("stress_monitor.py", "ecgtorch download qtdb"),
    ],
)
def test_a_script_without_its_data_says_what_to_run(script, monkeypatch, name, advice):
    assert advice in script(name, code=2)
    monkeypatch.delenv("ECGTORCH_DATA")
    assert "set ECGTORCH_DATA" in script(name, code=2)


def test_screening_holds_out_all_records_of_a_subject():
    screening = import_module("quality_screening")
    # Subject a has three equal records, so would be its own template if only one were held out.
    places = np.array([0, 0, 0, 1, 2, 3, 9, 10.0])
    subjects, truth = np.array(list("aaabcdef")), places > 5
    scores, calls = screening.held_out(np.abs(places - places[:, None]), truth, subjects)
    assert scores[:3].tolist() == [2, 2, 2]
    assert not calls[:3].any()


def test_the_best_case_does_not_score_the_subject_of_its_template():
    places, truth = np.array([0, 0, 0, 5, 4, 6.0]), np.array([0, 0, 0, 0, 1, 1], bool)
    matrix = np.abs(places - places[:, None])
    assert import_module("quality_screening").best_case(matrix, truth, np.array(list("aaabcd"))) == pytest.approx(2 / 3)


def test_ludb_records_with_incomplete_marks_are_named_and_stop_nothing(root, capsys, caplog):
    record, waves = ecgtorch.simulate(leads=["II"])
    marks = {1: waves, 2: waves.assign(qrs_on=np.nan), 3: waves.assign(p_on=np.nan, t_off=np.nan), 4: waves[:0]}
    for number, own in marks.items():
        write_waves(own, record.fs, write_wfdb(record, root / f"ludb/data/{number}").with_suffix(".ii"))
    items = ludb_records()
    assert [item.subject for item in items] == ["1", "2", "3"]
    assert "no marked beat in lead II: 4" in caplog.text
    import_module("quality_shapes").bandwidth(items)
    left_out = capsys.readouterr().err.splitlines()
    assert left_out == [f"Left out {items[1].record.name}: none of its complexes has both an onset and an end"]


def test_an_incomplete_download_of_ludb_is_refused(root, record):
    write_wfdb(record, root / "ludb/data/1")
    with pytest.raises(EcgError, match=r"no such annotation file.*ecgtorch download ludb"):
        ludb_records()
