"""Every command's page, at the widths of a desktop and a phone. The screenshots stay in pytest's --basetemp."""

import re
from pathlib import Path

import pandas as pd
import pytest
import torch
from playwright.sync_api import expect

from ecgtorch import Record, simulate
from ecgtorch.english import clock
from ecgtorch.io import write_wfdb

TRAINING = "data.subjects=12 data.duration=4 trainer.max_epochs=0 trainer.enable_progress_bar=false"
PAGES = {
    "record": ("report case0.hea --out out/report.html", r"The model suggests .*ischemia \(probability"),
    "long record": ("report long.hea --out out/report.html", r"For part of the time, .* finds \d+ beats"),
    "screening": ("screen case0.hea control0.hea --out out", r"Of 2 records, the shape of the beat looks abnormal in"),
    "beats": ("beats long.hea control0.hea --out out", r"The detector finds \d+ beats in 2 records"),
    "monitor": ("monitor long.hea --out out", r"1 episode looks ischemic"),
    "predictions": ("predict 'c*.hea' --page out/report.html", r"Of 8 records, the model suggests"),
    "training": (f"train {TRAINING} output_dir=out", r"On \d+ records \(simulated ECGs, test set\), the model detects"),
    "similar": ("similar case0.hea --library 'control*.hea' --out out", r"The beat that is most like that of case0"),
    "trend": ("shape-trend control0.hea case0.hea --out out", r"In 1 of 1 later record, the shape of the T wave"),
    "bandwidth": ("bandwidth control0.hea --out out", r"A beat needs \d+% of its samples"),
    "wavelet map": (
        "wavelet-map --cases 'case*.hea' --controls 'control*.hea' --leads II --folds 2 --permutations 50 --out out",
        r"The cases (do not )?differ",
    ),
}
VIEWERS = {"record": 1, "long record": 2, "screening": 2, "beats": 2, "monitor": 1}


@pytest.fixture(scope="module")
def recordings():
    hearts = {"long": simulate(180, 125, leads=["II", "V5"], ischemia=1, episodes=[(70, 150)], ectopics=0.02)}
    for subject in range(4):
        hearts[f"control{subject}"] = simulate(fs=250, subject=subject)
        hearts[f"case{subject}"] = simulate(fs=250, subject=subject, ischemia=1)
    return {name: heart.record for name, heart in hearts.items()}


@pytest.mark.parametrize("kind", PAGES)
def test_a_page_opens_with_its_finding_and_fits_the_screen(kind, cli, browse, recordings):
    for name, record in recordings.items():
        write_wfdb(record, name)
    command, finding = PAGES[kind]
    cli(command)
    assert "://" not in Path("out/report.html").read_text("utf-8")
    for width in (1200, 375):
        page = browse("out/report.html", width)
        expect(page.locator("h1 + p")).to_have_text(re.compile(f"^{finding}.*\\.$"))
        expect(page.locator("h1 + p")).to_be_in_viewport(ratio=1)
        assert page.locator(".viewer").count() == VIEWERS.get(kind, 0) or kind == "training"
        for details in page.locator("summary").all():
            details.evaluate("(title) => title.parentElement.open = true")
        for viewer in page.locator(".viewer").all():
            expect(viewer.get_by_role("status")).to_contain_text("mm/mV")
            assert viewer.locator(".view .trace").count() > 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0 && image.width >= 300)")
        assert not re.search(r"\b(nan|None|undefined)\b", page.inner_text("body"))
        page.screenshot(path=f"{width}.png", full_page=True)


def test_an_episode_links_to_its_peak_in_its_own_records_viewer(cli, browse, recordings):
    write_wfdb(recordings["long"].crop(0, 60), "a")
    write_wfdb(recordings["long"], "b")
    cli("monitor a.hea b.hea --out out")
    page = browse("out/report.html", 375)
    page.get_by_role("link", name="b.hea", exact=True).tap()
    expect(page.get_by_role("heading", name="b.hea")).to_be_in_viewport()
    first, second = page.locator(".viewer [role=status]").all()
    page.locator(".viewer .time").nth(1).fill("0")
    page.locator(".viewer .time").nth(1).press("Enter")
    expect(second).to_have_text(re.compile("^0:00 to"))
    link = page.locator("table", has_text="Peak at").locator("a")
    minutes, seconds = map(int, link.inner_text().split(":"))
    link.click()
    near = "|".join(clock(60 * minutes + seconds - earlier) for earlier in range(4))
    expect(second).to_have_text(re.compile(f"^({near}) to"))
    expect(page.locator(".viewer").nth(1)).to_be_in_viewport()
    expect(first).to_have_text(re.compile("^0:00 to"))


@pytest.mark.parametrize("command", ["monitor a.hea --out out", "report a.hea --out out/report.html"])
def test_rhythm_and_ischemia_share_a_time_line_and_each_episode_is_a_click_away(command, cli, browse):
    heart = {"fs": 250, "leads": ["II", "V5"], "heart_rate": 72}
    parts = [simulate(260, ischemia=1, episodes=[(120, 200)], **heart), simulate(60, fibrillation=True, **heart)]
    write_wfdb(Record(torch.cat([part.record.signal for part in parts], 1), 250, heart["leads"]), "a")
    cli(command)
    page = browse("out/report.html", 375)
    viewer = page.locator(".viewer").first
    expect(viewer.locator(".timeline")).to_contain_text(re.compile(r"Ischemia \(0 to 1\).*Atrial fibrillation \(1\)"))
    episodes = page.locator("table", has=page.get_by_role("button", name="Lasts"))
    for name, start in (("Ischemic episode", 120), ("Atrial fibrillation", 260)):
        episodes.locator("tr", has_text=name).get_by_role("link").first.tap()
        assert float(viewer.get_by_role("slider").input_value()) == pytest.approx(start, abs=20)
        expect(viewer.locator(".view")).to_be_in_viewport()
        expect(viewer.locator(".view .episode", has_text=name)).to_be_in_viewport()


def test_the_measured_stretch_of_a_long_recording_keeps_its_times(cli, browse, recordings):
    write_wfdb(recordings["long"].crop(0, 100), "a")
    cli("report a.hea --start 65")
    strip = browse("a.html", 375).locator(".viewer").last
    strip.get_by_label("Go to").fill("1:08")
    strip.get_by_role("button", name="Go", exact=True).tap()
    expect(strip.get_by_role("status")).to_contain_text("1:08 to 1:11.")


@pytest.mark.parametrize("width", [1200, 375])
def test_a_screening_leads_with_words_and_keeps_its_arcs_for_those_who_ask(cli, browse, width):
    write_wfdb(simulate(subject=1, fs=250, widening=0.7).record, "a")
    assert "ms wider, compared with a normal beat" in cli("screen a.hea --out out")
    page = browse("out/report.html", width)
    expect(page.locator(".finding")).to_contain_text(re.compile(r"the QRS complex .*is \d0 ms wider", re.I))
    arcs = page.get_by_text(re.compile(r"In lead \w+, (arc|no arc)")).first
    expect(arcs).to_be_hidden()
    page.get_by_text("The screener's arcs").click()
    expect(arcs).to_be_visible()


def test_the_training_page_says_what_it_learned_from_and_which_epoch_it_kept(cli, browse):
    cli(f"train {TRAINING} trainer.max_epochs=5 output_dir=out")
    split, kept = pd.read_csv("out/split.csv"), torch.load("out/checkpoints/best.ckpt")["epoch"] + 1
    trained = split[split["split"] == "train"]
    words = browse("out/report.html", 375).locator("h2:text-is('Training') + p")
    expect(words).to_contain_text(f"from {len(trained)} records of {trained['subject'].nunique()} subjects")
    expect(words).to_contain_text(f"epoch {kept} of 5 were kept")
    expect(words).to_contain_text("overfitt")
