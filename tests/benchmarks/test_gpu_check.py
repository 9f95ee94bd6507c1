from importlib import import_module

import pytest

from simulated_gpu import NEEDS, can_simulate

rehearses = pytest.mark.skipif(not can_simulate(), reason=NEEDS)
REPORT = """<testsuites><testsuite>
<testcase name="test_a_short_training_and_a_prediction[rhythm]"/>
<testcase name="test_a_short_training_and_a_prediction[age]"><failure message="no&#10;weights"/></testcase>
<testcase name="test_sound"><system-out>text</system-out></testcase>
<testcase name="test_left_out"><skipped message="needs a GPU"/></testcase>
</testsuite></testsuites>"""


@pytest.fixture
def table(script, tmp_path, monkeypatch):
    """Runs gpu_check.py, and gives the first and the last cell of each row of its table."""
    for name in ("PYTHONPATH", "ECGTORCH_CACHE"):  # The script sets these, and they are restored afterwards.
        monkeypatch.setenv(name, "")

    def run(*arguments, code=0):
        printed = script("gpu_check.py", "--out", tmp_path, *arguments, code=code)
        text = (tmp_path / "table.md").read_text("utf-8")
        assert text in printed and text.startswith("A rehearsal on the simulated GPU")
        return [(cells[1].strip(), cells[-2].strip()) for cells in (line.split("|") for line in text.splitlines()[4:])]

    return run


@pytest.mark.exhaustive
@rehearses
def test_every_benchmark_is_rehearsed(table):
    rows = table("--only", *import_module("gpu_check").BENCHMARKS)
    assert len(rows) == 19 and {result for _, result in rows} == {"rehearsed"}


@rehearses
def test_it_goes_on_after_a_failure_and_gives_the_cause(table, monkeypatch):
    monkeypatch.setenv("ECGTORCH_BACKEND", "reference")
    rows = dict(table("--only", "align", "css_distance", code=1))
    assert list(rows) == ["align", "css_distance"]
    assert all(result.startswith("FAILED") and "ECGTORCH_BACKEND is set" in result for result in rows.values())


@rehearses
def test_it_keeps_to_its_time(table):
    assert table("--only", "training", "--minutes", 0.01, code=1) == [("training", "FAILED: out of time")]


def test_a_failed_or_skipped_test_gets_a_row_with_its_cause(tmp_path):
    rows_of_tests = import_module("gpu_check").rows_of_tests
    (tmp_path / "tests.xml").write_text(REPORT)
    assert {row["Check"]: row["Result"] for row in rows_of_tests(tmp_path / "tests.xml", "exit code 1")} == {
        "device tests": "FAILED: 2 did not pass",
        "train and predict: rhythm": "ok",
        "train and predict: age": "FAILED: no weights",
        "test_left_out": "FAILED: needs a GPU",
    }
    (row,) = rows_of_tests(tmp_path / "none.xml", "No module named pytest")
    assert row["Result"] == "FAILED: No module named pytest"
