"""Moving through a long recording."""

import re
import string

import numpy as np
import pytest
from playwright.sync_api import expect

from ecgtorch import Record
from ecgtorch.io import write_wfdb
from ecgtorch.io.long_record import LongRecord, read_lazily
from ecgtorch.report.page import Page
from ecgtorch.report.viewer.block import add_viewer, viewer_content
from ecgtorch.report.viewer.timeline import Events, Timeline, Track

PX_PER_MM = 96 / 25.4
BASE64 = f"{string.ascii_uppercase}{string.ascii_lowercase}{string.digits}+/"


def numbers_in(text):
    groups = re.findall("[g-z0-9+/]*[A-Za-f]", text)
    values = np.array([sum(BASE64.index(x) % 32 * 32**place for place, x in enumerate(group)) for group in groups])
    return (-1) ** values * (values // 2)


def stored_signal(content):
    pieces = []
    for piece in content["pieces"]:
        counts = numbers_in(piece["signal"]).cumsum()
        pieces.append(np.where(counts == content["gap"], np.nan, counts).reshape(len(content["leads"]), -1))
    return np.hstack(pieces) * content["mvPerCount"]


def page_of(record, timeline=None, **options):
    page = Page("A recording")
    add_viewer(page, record, timeline, **options)
    return page


def test_the_page_holds_every_sample_with_its_gaps_and_offsets():
    signal = np.random.default_rng(0).normal([[0], [300]], 1, (2, 140_001)).astype(np.float32)
    signal[0, 8000:8400] = np.nan
    _, content = viewer_content(Record(signal, 250, ["I", "II"]))
    np.testing.assert_allclose(stored_signal(content), signal, atol=0.0051)


@pytest.mark.parametrize(("offset", "tolerance"), [(0, 0.0013), (300, 0.0051)])
def test_a_strip_is_kept_in_finer_steps_if_those_reach(record, offset, tolerance):
    shifted = Record(record.signal + offset, record.fs, record.leads)
    np.testing.assert_allclose(stored_signal(viewer_content(shifted)[1]), shifted.signal, atol=tolerance)


def test_a_file_that_stays_on_disk_gives_the_same_page(tmp_path, monkeypatch, record):
    monkeypatch.setattr("ecgtorch.io.long_record._LONG_BYTES", 0)
    monkeypatch.setattr("ecgtorch.report.viewer.packing._PIECE_SAMPLES", 50)
    monkeypatch.setattr("ecgtorch.report.viewer.packing._STRIP_SAMPLES", 0)
    on_disk = read_lazily(write_wfdb(record, tmp_path / "a"))
    assert isinstance(on_disk, LongRecord)
    means = record.signal.unflatten(1, (-1, 2)).mean(-1)
    np.testing.assert_allclose(stored_signal(viewer_content(on_disk)[1]), means, atol=0.006)


@pytest.mark.parametrize(
    ("budget", "fs", "leads", "words"),
    [(1e6, 500, 12, ""), (15_000, 125, 12, "drawn at 125 Hz"), (2500, 100, 2, "room for V5 and V6"), (1, 100, 1, "V6")],
)
def test_a_small_budget_lowers_the_rate_and_then_drops_leads_and_says_so(record, budget, fs, leads, words):
    caption, content = viewer_content(record, leads=record.leads[::-1], budget=budget)
    assert (content["fs"], content["leads"]) == (fs, list(record.leads[-leads:]))
    assert words in caption and bool(words) == ("Hz" in caption)


def test_a_full_page_says_that_it_has_no_room_and_still_lists_the_episodes(record, monkeypatch):
    page, minute = page_of(record), Record(record.signal.repeat(1, 6), record.fs, record.leads)
    monkeypatch.setattr("ecgtorch.report.viewer.block.PAGE_SAMPLES", 30_000)
    assert not add_viewer(page, minute, Timeline(events=[Events("Noise", np.array([[5.0, 9]]))]))
    assert "no room" in page.html() and [cell.text for cell in page.blocks[-1]["rows"][0]] == [
        "0:05",
        "Noise",
        "4 s",
        "0:09",
    ]
    assert 'href="#at=5' not in page.html() and add_viewer(page, record)


def test_the_overview_keeps_a_brief_extreme():
    rates = np.full(86_400, 60.0)
    rates[50_000], rates[:1000] = 187, np.nan
    day = Record(np.zeros((1, 86_400), np.float32), 1, ["I"])
    (track,) = viewer_content(day, Timeline([Track("Rate", np.arange(86_400), rates, 1, (50, 100))]))[1]["tracks"]
    assert track["limits"] == [50, 190] and track["mean"][0] is None
    assert track["high"].index(187) == 50_000 * len(track["high"]) // 86_400


@pytest.mark.parametrize("width", [1200, 375])
def test_every_control_moves_the_view(browse, tmp_path, width):
    record = Record(np.zeros((1, 400_000), np.float32), 100, ["</script><b>"])
    events = [Events("</script><b>", np.array([[1000.0, 1000], [1000.5, 1001], [3999, 3999]]))]
    page_of(record, Timeline(events=events), start=60).write(tmp_path / "a.html")
    page = browse(tmp_path / "a.html", width)
    status, slider = page.locator(".viewer [role=status]"), page.get_by_role("slider")
    expect(status).to_contain_text("1:00 to")
    shown = 4000 - float(slider.get_attribute("max"))

    def start_after(button=None):
        if button:
            page.get_by_role("button", name=button).click()
        return float(slider.input_value())

    assert 60 + shown / 2 < start_after("Later") < 60 + shown
    assert start_after("Earlier") == pytest.approx(60)
    assert start_after("Next") == pytest.approx(1000 - shown / 2)
    assert start_after("Next") == pytest.approx(4000 - shown)
    expect(status).to_contain_text("to 1:06:40 of 1:06:40")
    expect(page.get_by_role("button", name="Next")).to_be_disabled()
    assert start_after("Previous") == pytest.approx(1000.5 - shown / 2)

    timeline, view = page.locator(".timeline"), page.locator(".view")
    room = timeline.bounding_box()["width"]
    timeline.click(position={"x": room / 2, "y": 20})
    middle = start_after()
    assert middle + shown / 2 == pytest.approx(2000, abs=15)
    view.drag_to(view, source_position={"x": 250, "y": 50}, target_position={"x": 150, "y": 50})
    assert start_after() == pytest.approx(middle + 100 / PX_PER_MM / 25, abs=0.02)
    # A click beside a brief event goes to the event.
    timeline.click(position={"x": room / 4 - 8, "y": 20})
    assert start_after() == pytest.approx(1000 - shown / 2)
    assert page.locator("b").count() == 0 and page.locator("option").inner_text() == "</script><b> (3)"


def test_go_to_takes_the_same_time_again_and_says_what_is_wrong_with_another(browse, tmp_path):
    page_of(Record(np.zeros((1, 30_000), np.float32), 100, ["I"])).write(tmp_path / "a.html")
    page = browse(tmp_path / "a.html", 375)
    field, status, fault = page.get_by_label("Go to"), page.get_by_role("status"), page.locator("[role=alert]")
    field.fill("1:35")
    for _ in range(2):
        field.press("Enter")
        expect(status).to_contain_text("1:35 to")
        page.get_by_role("button", name="Later").tap()
    for typed, words in (("1:99", "no time"), ("abc", "no time"), ("-3", "no time"), ("9:00", "from 0:00 to 5:00")):
        field.fill(typed)
        field.press("Enter")
        expect(fault).to_contain_text(words)
        expect(status).to_contain_text("1:37 to")
    field.fill(" 61,5 ")
    field.press("Enter")
    expect(fault).to_be_empty()
    expect(status).to_contain_text("1:01 to")
