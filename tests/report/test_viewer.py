"""Moving through a long recording."""

import base64
import zlib

import numpy as np
import pytest
from playwright.sync_api import expect

from ecgtorch import Record
from ecgtorch.io import write_wfdb
from ecgtorch.io.long_record import LongRecord, read_lazily
from ecgtorch.report.page import Page
from ecgtorch.report.viewer import Events, Track, has_room, viewer_content

PX_PER_MM = 96 / 25.4
# The columns and rows of the ECG's dark pixels, to the right of the leads' names and above the times.
INK = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height - 20);
    const found = [];
    for (let at = 0; at < data.length / 4; at++) {
        const isDark = data[4 * at] < 150 && data[4 * at + 3] > 100;
        if (isDark && at % canvas.width > 45) found.push([at % canvas.width, Math.floor(at / canvas.width)]);
    }
    return found;
}"""


def stored_signal(content):
    pieces = []
    for piece in content["pieces"]:
        counts = np.frombuffer(zlib.decompress(base64.b64decode(piece["signal"])), "<i2").cumsum(dtype="i2")
        pieces.append(np.where(counts == content["gap"], np.nan, counts).reshape(len(content["leads"]), -1))
    return np.hstack(pieces) * content["mvPerCount"]


def page_of(record, *overview, **options):
    page = Page("A recording")
    page.viewer(*viewer_content(record, *overview, **options))
    return page


def test_the_page_holds_every_sample_with_its_gaps_and_offsets():
    signal = np.random.default_rng(0).normal([[0], [300]], 1, (2, 140_001)).astype(np.float32)
    signal[0, 8000:8400] = np.nan
    _, content = viewer_content(Record(signal, 250, ["I", "II"]))
    np.testing.assert_allclose(stored_signal(content), signal, atol=0.0051)


def test_a_file_that_stays_on_disk_gives_the_same_page(tmp_path, monkeypatch, record):
    monkeypatch.setattr("ecgtorch.io.long_record._LONG_BYTES", 0)
    monkeypatch.setattr("ecgtorch.report.viewer._PIECE_SAMPLES", 50)
    on_disk = read_lazily(write_wfdb(record, tmp_path / "a"))
    assert isinstance(on_disk, LongRecord)
    means = record.signal.unflatten(1, (-1, 2)).mean(-1)
    np.testing.assert_allclose(stored_signal(viewer_content(on_disk)[1]), means, atol=0.006)


@pytest.mark.parametrize(
    ("budget", "fs", "leads", "words"),
    [(1e6, 250, 12, ""), (15_000, 125, 12, "drawn at 125 Hz"), (2500, 100, 2, "room for V5 and V6"), (1, 100, 1, "V6")],
)
def test_a_small_budget_lowers_the_rate_and_then_drops_leads_and_says_so(record, budget, fs, leads, words):
    caption, content = viewer_content(record, leads=record.leads[::-1], budget=budget)
    assert (content["fs"], content["leads"]) == (fs, list(record.leads[-leads:]))
    assert words in caption and bool(words) == ("Hz" in caption)


def test_a_full_page_says_that_it_has_no_room(record, monkeypatch):
    page = page_of(record)
    assert has_room(page)
    monkeypatch.setattr("ecgtorch.report.viewer.PAGE_SAMPLES", 30_000)
    assert not has_room(page) and "no room" in page.html()


def test_the_overview_keeps_a_brief_extreme():
    rates = np.full(86_400, 60.0)
    rates[50_000], rates[:1000] = 187, np.nan
    day = Record(np.zeros((1, 86_400), np.float32), 1, ["I"])
    (track,) = viewer_content(day, [Track("Rate", np.arange(86_400), rates, 1, (50, 100))])[1]["tracks"]
    assert track["limits"] == [50, 190] and track["mean"][0] is None
    assert track["high"].index(187) == 50_000 * len(track["high"]) // 86_400


def test_the_ecg_is_drawn_at_25_mm_a_second_and_10_mm_a_millivolt(browse, tmp_path):
    # A pulse of 1 mV and 0.4 s across the seam between two pieces, and then a gap.
    signal, time = np.zeros((1, 50_000), np.float32), np.arange(50_000) / 250
    signal[0, (time >= 98.1) & (time < 98.5)] = 1
    signal[0, (time >= 100) & (time < 101)] = np.nan
    page_of(Record(signal, 250, ["I"])).write(tmp_path / "a.html")
    page = browse(tmp_path / "a.html")
    page.get_by_label("Go to").fill("1:35")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("1:35 to")
    x, y = np.array(page.locator(".strip").evaluate(INK)).T
    seconds, millivolts = 95 + (x - 44) / PX_PER_MM / 25, (y.max() - y) / PX_PER_MM / 10
    pulse = seconds[millivolts > 0.5]
    assert (pulse.min(), pulse.max(), millivolts.max()) == pytest.approx((98.1, 98.5, 1), abs=0.03)
    assert not ((seconds > 100.03) & (seconds < 100.97)).any() and seconds.max() > 105


@pytest.mark.parametrize("width", [1200, 375])
def test_every_control_moves_the_view(browse, tmp_path, width):
    record = Record(np.zeros((1, 400_000), np.float32), 100, ["</script><b>"])
    events = [Events("</script><b>", np.array([[1000.0, 1000], [1000.5, 1001], [3999, 3999]]))]
    page_of(record, [], events, start=60).write(tmp_path / "a.html")
    page = browse(tmp_path / "a.html", width)
    status, slider = page.get_by_role("status"), page.get_by_role("slider")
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

    overview = page.locator(".overview")
    overview.click(position={"x": 44 + (overview.bounding_box()["width"] - 44) / 2, "y": 10})
    middle = start_after()
    assert middle + shown / 2 == pytest.approx(2000, abs=15)
    strip = page.locator(".strip")
    strip.drag_to(strip, source_position={"x": 250, "y": 20}, target_position={"x": 150, "y": 20})
    assert start_after() == pytest.approx(middle + 100 / PX_PER_MM / 25, abs=0.02)

    page.get_by_label("Go to").fill("soon")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Go to")).to_have_attribute("aria-invalid", "true")
    assert page.locator("b").count() == 0 and page.locator("option").inner_text() == "</script><b>"
