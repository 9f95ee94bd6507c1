"""``ecgtorch predict --page``."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from rhythms import record_of

from ecgtorch import load_model, simulate
from ecgtorch.data import ptbxl_table
from ecgtorch.io import write_wfdb
from ecgtorch.report.page import Page
from ecgtorch.report.tables import Cell
from ecgtorch.report.viewer.timeline import time_cell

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
        expect(page.get_by_role("status")).to_have_text(
            [] if name == "bad.hea" else ["0:00 to 0:10 of 0:10. 25 mm/s, 10 mm/mV."]
        )
        page.get_by_role("link", name="All records").click()
        expect(page.locator("h1")).to_have_text("Predictions")


@pytest.mark.parametrize("width", [1200, 375])
def test_a_reader_works_through_a_batch_in_the_order_they_chose(cli, browse, data, width):
    fold = ptbxl_table().query("fold == 9")
    table = pd.concat([fold.query(kind).head(6) for kind in ("MI == 1", "ischemia == 1 and MI == 0", "NORM == 1")])
    cli(f"predict {' '.join(map(str, table['record']))} --out p.csv --page p.html")
    scores = pd.read_csv("p.csv").assign(record=lambda rows: rows["record"].map(lambda path: Path(path).name))
    thresholds = {label: points["default"] for label, points in load_model("diagnostic").thresholds().items()}
    infarctions = scores[scores["MI"] >= thresholds["MI"]].sort_values("MI", ascending=False)
    assert (scores.drop(infarctions.index)["ischemia"] >= thresholds["ischemia"]).any()
    names = list(infarctions["record"])
    page = browse("p.html", width)
    links, search = page.locator("tbody a"), page.get_by_role("searchbox")
    search.fill("MI")
    page.get_by_role("button", name="Myocardial infarction").click()
    expect(links).to_have_text(names)
    page.locator(".scroll").evaluate("(box) => { box.scrollIntoView(); box.scrollLeft = box.scrollWidth; }")
    expect(links.first).to_be_in_viewport(ratio=1)

    links.first.click()
    page.go_back()
    expect(links).to_have_text(names)
    links.first.click()
    expect(page.get_by_role("link", name="Previous record")).to_have_count(0)
    for place, name in enumerate(names[1:], 2):
        page.get_by_role("link", name="Next record").click()
        expect(page.locator("h1")).to_have_text(name)
        expect(page.locator("nav")).to_contain_text(f"{place} of {len(names)}")
    expect(page.get_by_role("link", name="Next record")).to_have_count(0)
    page.get_by_role("link", name="Previous record").click()
    page.get_by_role("link", name="All records").click()
    for _ in range(2):
        expect(links).to_have_text(names)
        expect(search).to_have_value("MI")
        expect(page.locator(".visited a")).to_have_text(names[-2])
        page.reload()


@pytest.mark.parametrize(
    ("typed", "found"),
    [
        ("MI", ["a_338"]),
        ("mis", ["b_338"]),
        ("normal", ["c (1)"]),
        ("338", ["a_338", "b_338"]),
        ("lead, 338", ["b_338"]),
        ("(1", ["c (1)"]),
    ],
)
def test_the_filter_takes_the_starts_of_words_and_whole_codes(browse, tmp_path, typed, found):
    names = [Cell("a_338", keywords="MI"), "b_338", "c (1)", "d", "e", "f"]
    findings = ["An infarction", "Ischemia; a missing lead", "A normal ECG", "Abnormal", "", ""]
    page = Page("A table")
    page.table(pd.DataFrame({"Name": names, "Finding": findings, "Value": 0.338}), sortable=True, codes=["MI"])
    page.write(tmp_path / "a.html")
    shown = browse(tmp_path / "a.html")
    shown.get_by_role("searchbox").fill(typed)
    expect(shown.locator("tbody td:first-child")).to_have_text(found)


def test_each_table_of_a_page_keeps_its_own_order(browse, tmp_path):
    page = Page("Two tables")
    for _ in range(2):
        page.table(pd.DataFrame({"Start": [time_cell(seconds) for seconds in (3599, 3600, 70)]}), sortable=True)
    page.write(tmp_path / "a.html")
    shown = browse(tmp_path / "a.html")
    shown.get_by_role("button", name="Start").last.click()
    shown.reload()
    expect(shown.locator("td")).to_have_text(["59:59", "1:00:00", "1:10", "1:00:00", "59:59", "1:10"])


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
    shown.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(names).to_have_count(900)
    shown.evaluate("dispatchEvent(new Event('afterprint'))")
    names.last.scroll_into_view_if_needed()
    expect(shown.get_by_role("button", name="Name")).to_be_in_viewport()
    shown.get_by_role("searchbox").fill("R89")
    expect(names).to_have_text(["r89", *(f"r{number}" for number in range(890, 900))])


def test_a_second_run_replaces_its_own_pages_and_nothing_else(cli, folder):
    cli("predict in --page p.html", 1)
    cli("predict in/s0.hea --page p.html")
    assert sorted(path.name for path in Path("p_records").iterdir()) == ["1.html", "order.js"]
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


def test_a_long_record_gets_its_rhythm_on_the_time_line(cli):
    write_wfdb(record_of(("sinus", 40), ("af", 50)), "a")
    cli("predict a.hea --model rhythm --page p.html")
    assert re.search(
        r'#at=(3|4)\d\.\d">[^/]*/a></td><td class="word">Atrial fib', Path("p_records/1.html").read_text("utf-8")
    )
