"""``ecgtorch predict --page``."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from ecgtorch import simulate
from ecgtorch.io import write_wfdb
from ecgtorch.report.page import Page

ODD_NAME = "a #1 <b>?%41.npz"


@pytest.fixture
def folder(cli, record):
    for number, ischemia in enumerate((0, 1, 0.5)):
        write_wfdb(simulate(subject=1, ischemia=ischemia).record, f"in/s{number}")
    np.savez(f"in/{ODD_NAME}", signal=record.signal[:1], fs=record.fs, leads=["I"])
    Path("in/bad.hea").write_text("junk")


def test_the_summary_sorts_as_the_table_does_and_links_to_each_record(cli, folder, browse):
    cli("predict in --out p.csv --page 'my #2.html'", 1)
    table = pd.read_csv("p.csv").assign(record=lambda rows: rows["record"].str.removeprefix("in/"))
    page = browse("my #2.html")
    links = page.locator("tbody a")
    for ascending in (False, True):
        page.get_by_role("button", name="Ischemia").click()
        expect(links).to_have_text(list(table.sort_values("ischemia", ascending=ascending)["record"]))
    assert page.locator("tr", has_text=ODD_NAME).locator("em").count() == 3
    for name, words in ((ODD_NAME, "too few to judge"), ("bad.hea", "no result"), ("s1.hea", "ischemia")):
        page.get_by_role("link", name=name).click()
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator(".finding")).to_contain_text(words)
        expect(page.get_by_role("status")).to_have_text([] if name == "bad.hea" else ["0:00 to 0:10 of 0:10."])
        page.get_by_role("link", name="All records").click()
        expect(page.locator("h1")).to_have_text("Predictions")


def test_a_long_table_sorts_and_filters_all_its_rows(browse, tmp_path):
    numbers = np.random.default_rng(0).permutation(900)
    page = Page("A table")
    page.table(pd.DataFrame({"Name": [f"r{number}" for number in numbers], "Value": numbers - 5}), sortable=True)
    page.write(tmp_path / "a.html")
    shown = browse(tmp_path / "a.html", 375)
    names = shown.locator("tbody tr:visible td:first-child")
    shown.get_by_role("button", name="Value").click()
    expect(names).to_have_text([f"r{number}" for number in range(899, 699, -1)])
    shown.get_by_role("button", name="Name").click()
    shown.get_by_role("button", name="Show more").click()
    expect(names).to_have_text([f"r{number}" for number in range(400)])
    shown.get_by_role("searchbox").fill("R89")
    expect(names).to_have_text(["r89", *(f"r{number}" for number in range(890, 900))])


def test_a_second_run_replaces_its_own_pages_and_nothing_else(cli, folder):
    cli("predict in --page p.html", 1)
    cli("predict in/s0.hea --page p.html")
    assert [path.name for path in Path("p_records").iterdir()] == ["1.html"]
    Path("p_records/notes.txt").write_text("mine")
    assert "p_records: has changed since" in cli("predict in/s0.hea --page p.html", 2)
    shutil.rmtree("p_records")
    Path("p.html").write_text("mine")
    assert "p.html: has changed since" in cli("predict in/s0.hea --page p.html", 2)
    assert "give --page" in cli("predict in/s0.hea --out q.html", 2)
    assert "ends in .html" in cli("predict in/s0.hea --page q.csv", 2)


def test_a_record_that_is_scored_in_parts_gets_them_through_time(cli):
    write_wfdb(simulate(40, 100, subject=1, ischemia=1).record, "a")
    assert "Of 4 windows, the model suggests" in cli("predict a.hea --per window --page p.html")
    assert '"name":"Ischemia: probability"' in Path("p_records/1.html").read_text("utf-8")
