"""The viewer's scale, zoom, calipers, marks and printout, with a mouse and with fingers."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from ecgtorch import Record, delineate
from ecgtorch.report.page import Page
from ecgtorch.report.viewer.block import add_beat_viewer, add_viewer

PX_PER_MM = 96 / 25.4
# The corners of a path, in pixels of the window.
CORNERS = """(path) => {
    const { x, y } = path.ownerSVGElement.getBoundingClientRect();
    const points = path.getAttribute("d").slice(1).split(/[ML]/);
    return points.map((point) => point.split(" ").map((at, n) => +at + [x, y][n]));
}"""


@pytest.fixture
def view(browse, tmp_path):
    def open_viewer(record, width=1200, **options):
        page = Page("A recording")
        add_viewer(page, record, **options)
        page.write(tmp_path / "a.html")
        return browse(tmp_path / "a.html", width)

    return open_viewer


def pulse(seconds, at):
    """1 mV for 0.4 s, and a second later a gap of one second."""
    signal, time = np.zeros((1, 250 * seconds), np.float32), np.arange(250 * seconds) / 250 - at
    signal[0, (time >= 0) & (time < 0.4)] = 1
    signal[0, (time >= 1.4) & (time < 2.4)] = np.nan
    return Record(signal, 250, ["I"])


def drawn_pulse(page):
    """The foot of its rise and the top of its fall."""
    x, y = np.array(page.locator(".view .trace").evaluate(CORNERS)).T
    top = x[y < y.max() - 10]
    return np.array([top.min(), y.max()]), np.array([top.max(), y.min()])


def swipe(page, start, *moves):
    """With a finger for each of the ``moves``."""
    touches = page.context.new_cdp_session(page)
    for step in range(11):
        places = np.add(start, np.multiply(moves, step / 10)) + (len(moves) - 1) * 40 * np.sign(moves)
        fingers = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(places.tolist())]
        touches.send(
            "Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": fingers}
        )
    touches.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_the_ecg_is_drawn_at_25_mm_a_second_and_10_mm_a_millivolt(view):
    # The pulse lies across the seam between two pieces.
    page = view(pulse(200, 98.1), start=95)
    left = page.locator(".scroller").bounding_box()["x"]
    x, y = np.array(page.locator(".view .trace").evaluate(CORNERS)).T
    seconds, millivolts = 95 + (x - left) / PX_PER_MM / 25, (y.max() - y) / PX_PER_MM / 10
    high = seconds[millivolts > 0.5]
    assert (high.min(), high.max(), millivolts.max()) == pytest.approx((98.1, 98.5, 1), abs=0.012)
    assert not ((seconds > 99.52) & (seconds < 100.48)).any() and seconds.max() > 105


@pytest.mark.parametrize("width", [1200, 375])
def test_the_calipers_measure_a_pulse_at_any_zoom(view, width):
    page = view(pulse(10, 1.4), width)
    page.get_by_label("Calipers", exact=True).check()
    for corner in drawn_pulse(page):
        (page.touchscreen.tap if width < 500 else page.mouse.click)(*corner.tolist())
    reading = page.locator(".reading")

    def measured():
        return [float(x) for x in re.fullmatch(r"(\d+) ms \(\d+ per minute\), (\S+) mV", reading.inner_text()).groups()]

    expect(reading).to_contain_text("mV")
    before = measured()
    assert before == [pytest.approx(396, abs=12), pytest.approx(1, abs=0.03)]
    page.get_by_label("Zoom in").click()
    expect(page.get_by_role("status")).to_contain_text("50 mm/s, 20 mm/mV")
    foot, top = drawn_pulse(page)
    assert (top - foot) / PX_PER_MM == pytest.approx([0.396 * 50, -20], abs=0.1) and measured() == before
    handle = page.get_by_label("Second point").bounding_box()
    grip = np.array([handle["x"] + handle["width"] / 2, handle["y"] + handle["height"] / 2])
    assert grip[0] == pytest.approx(top[0], abs=2.5)
    if width < 500:
        swipe(page, grip, (10 * PX_PER_MM, 0))
    else:
        page.mouse.move(*grip)
        page.mouse.down()
        page.mouse.move(grip[0] + 10 * PX_PER_MM, grip[1])
        page.mouse.up()
    expect(reading).to_contain_text(
        re.compile("|".join(f"^{before[0] + 200 + slack:.0f} ms" for slack in range(-6, 7)))
    )


def test_a_mouse_drags_the_calipers_open(view):
    page = view(pulse(10, 1.4))
    page.get_by_label("Calipers", exact=True).check()
    foot, top = drawn_pulse(page)
    page.mouse.move(foot[0], top[1])
    page.mouse.down()
    page.mouse.move(top[0], foot[1], steps=4)
    page.mouse.up()
    expect(page.locator(".reading")).to_have_text(
        re.compile(r"(39|40)\d ms \(15\d per minute\), −(0.9[89]|1.0[012]) mV")
    )


def test_the_marks_can_be_hidden_and_the_names_stay_in_view(view, record):
    page = view(record, 375, beats=delineate(record.signal, record.fs))
    complexes = page.locator(".view .complex")
    expect(complexes.first).to_be_visible()
    page.get_by_label("Marks").uncheck()
    expect(complexes.first).to_be_hidden()
    page.get_by_role("slider").fill("6")
    page.get_by_label("Zoom in").tap()
    for name in record.leads:
        label = page.locator(".names").get_by_text(name, exact=True)
        label.evaluate("(name) => name.scrollIntoView({ block: 'center', inline: 'nearest' })")
        expect(label).to_be_in_viewport(ratio=1)
        expect(page.get_by_label("Zoom out")).to_be_in_viewport()
    expect(page.get_by_role("status")).to_contain_text("0:06 to")


@pytest.mark.parametrize("has_calipers", [False, True])
def test_fingers_scroll_and_pinch_as_on_any_page(view, record, has_calipers):
    page = view(Record(record.signal.repeat(1, 30), record.fs, record.leads), 375, start=100)
    page.get_by_label("Calipers", exact=True).set_checked(has_calipers)
    swipe(page, (200, 700), (0, -200))
    page.wait_for_function("() => scrollY > 100")
    assert float(page.get_by_role("slider").input_value()) == 100
    swipe(page, (300, 500), (-200, 0))
    page.wait_for_function("() => document.querySelector('.position').valueAsNumber > 101")
    page.reload()
    page.get_by_label("Calipers", exact=True).set_checked(has_calipers)
    swipe(page, (200, 500), (-100, 0), (100, 0))
    page.wait_for_function("() => visualViewport.scale > 1.5")


def test_scrolling_goes_on_past_the_edge_of_what_was_drawn(view):
    page = view(pulse(300, 134), start=100)
    for _ in range(6):
        page.locator(".scroller").evaluate(f"(box) => box.scrollBy({5 * 25 * PX_PER_MM}, 0)")
        page.wait_for_timeout(400)
    start = float(page.get_by_role("slider").input_value())
    at = start + (drawn_pulse(page)[0][0] - page.locator(".scroller").bounding_box()["x"]) / PX_PER_MM / 25
    assert start == pytest.approx(130, abs=0.1) and at == pytest.approx(134, abs=0.02)


@pytest.mark.parametrize("paper_mm", [263, 190])
@pytest.mark.parametrize(("repeats", "start"), [(1, 0), (30, 123)])
def test_a_printout_has_ten_seconds_of_every_lead_at_true_size(view, record, paper_mm, repeats, start):
    page = view(Record(record.signal.repeat(1, repeats), record.fs, record.leads), start=start)
    page.get_by_label("Zoom in").click()
    if start:
        page.get_by_role("slider").fill(str(start))
    page.set_viewport_size({"width": round(paper_mm * PX_PER_MM), "height": 700})
    page.emulate_media(media="print")
    expect(page.locator(".printed-row").first).to_contain_text("25 mm/s, 10 mm/mV")
    expect(page.locator(".view")).to_be_hidden()
    boxes = [paper.bounding_box() for paper in page.locator(".printout .paper").all()]
    assert all(box["width"] == pytest.approx(125 * PX_PER_MM, abs=0.1) for box in boxes)
    assert all(box["x"] + box["width"] <= paper_mm * PX_PER_MM and box["height"] < 180 * PX_PER_MM for box in boxes)
    assert sorted(page.locator(".printout .label").all_text_contents()) == sorted(2 * record.leads)
    halves = page.locator(".printed-row").first.locator(".paper").all()
    x, y = np.array(halves[1].locator(".trace").first.evaluate(CORNERS)).T
    lead = record.signal[0].roll(-round((start + 5) * record.fs))[: round(5 * record.fs)]
    assert np.ptp(y) / PX_PER_MM / 10 == pytest.approx(float(lead.max() - lead.min()), abs=0.03)
    seconds = (x - halves[1].bounding_box()["x"]) / PX_PER_MM / 25
    assert (
        np.interp(float(lead.argmax()) / record.fs, seconds, y) == pytest.approx(y.min(), abs=3) and seconds[-1] > 4.98
    )


def test_the_leads_of_one_beat_stand_side_by_side(browse, tmp_path, record):
    page = Page("A beat")
    add_beat_viewer(page, record.crop(1, 1.8))
    page.write(tmp_path / "a.html")
    shown = browse(tmp_path / "a.html")
    assert shown.locator(".view .label").all_text_contents() == list(record.leads)
    rows = [path.get_attribute("d").count("M") for path in shown.locator(".view .trace").all()]
    assert rows == [6, 6]
