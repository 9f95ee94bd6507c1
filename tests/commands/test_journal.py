import json
import os
from pathlib import Path

import pandas as pd
import pytest

from ecgtorch.cli.journal import Journal
from ecgtorch.io.reading import stamp_of

FILES = {
    "a.hea": "a/1 1 500 2\npart 2\n",
    "part.hea": "part 1 500 2\npart.mat 16+24 1000/mV 16 0 0 0 0 II\n",
    "part.mat": "samples",
    "reference.csv": "samples",
}


@pytest.fixture
def journal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    return lambda job="model": Journal(Path("p.csv"), job, "reference.csv")


def score(journal, value, meanwhile=lambda: None):
    journal.stamps["a.hea"] = stamp_of("a.hea")
    meanwhile()
    journal.add(pd.DataFrame({"record": ["a.hea"], "value": value}))


@pytest.mark.parametrize("name", FILES)
def test_a_row_is_stale_once_any_file_behind_it_changes(journal, name):
    score(journal(), 1)
    assert journal().finished(["a.hea"]) == {"a.hea"} and not journal("another model").finished(["a.hea"])
    os.utime(name, (1, 1))
    assert not journal().finished(["a.hea"])
    score(journal(), 2)
    assert journal().finished(["a.hea"]) and journal().rows(["a.hea"]) == [["a.hea", 2]]


def test_a_change_while_a_record_is_scored_counts(journal):
    score(journal(), 1, lambda: Path("part.mat").write_text("other samples"))
    assert not journal().finished(["a.hea"])


def test_the_rows_of_an_earlier_release_are_scored_again(journal):
    journal().folder.mkdir()
    (journal().folder / "ffffffffffff.jsonl").write_text(json.dumps([[20, 1], [["a.hea", 1]]]) + "\n")
    assert not journal().finished(["a.hea"])
    score(journal(), 2)
    assert journal().rows(["a.hea"]) == [["a.hea", 2]]
