"""Every command's page, at the widths of a desktop and a phone. The screenshots stay in pytest's --basetemp."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from ecgtorch import simulate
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
        for status in page.locator(".viewer [role=status]").all():
            expect(status).to_have_text(re.compile(r"\d:\d\d to \d:\d\d of 3:00"))
        assert page.locator(".viewer").count() == ("long.hea" in command)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0 && image.width >= 300)")
        assert not re.search(r"\b(nan|None|undefined)\b", page.inner_text("body"))
        page.screenshot(path=f"{width}.png", full_page=True)


def test_an_episode_links_to_its_peak_in_its_own_records_viewer(cli, browse, recordings):
    write_wfdb(recordings["long"].crop(0, 60), "a")
    write_wfdb(recordings["long"], "b")
    cli("monitor a.hea b.hea --out out")
    page = browse("out/report.html", 375)
    first, second = page.locator(".viewer [role=status]").all()
    page.locator(".viewer .time").nth(1).fill("0")
    page.locator(".viewer .time").nth(1).press("Enter")
    expect(second).to_have_text(re.compile("^0:00 to"))
    link = page.locator('a[href^="#at="]')
    minutes, seconds = map(int, link.inner_text().split(":"))
    link.click()
    near = "|".join(clock(60 * minutes + seconds - earlier) for earlier in range(4))
    expect(second).to_have_text(re.compile(f"^({near}) to"))
    expect(page.locator(".viewer").nth(1)).to_be_in_viewport()
    expect(first).to_have_text(re.compile("^0:00 to"))
