"""What the pages of a recording, a screening and an evaluation draw and say."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from rhythms import record_of

from ecgtorch import EcgError, Record, load_model, simulate
from ecgtorch.inference.marking.levels import Levels
from ecgtorch.inference.marking.results import Marked
from ecgtorch.inference.wording.intervals import unusual_intervals
from ecgtorch.io import write_wfdb
from ecgtorch.report.evaluation_words import finding
from ecgtorch.report.page import Page
from ecgtorch.report.pages.arcs import add_arcs
from ecgtorch.report.pages.marks import add_intervals
from ecgtorch.report.pages.screening import add_explanation


@pytest.fixture
def figures(monkeypatch):
    """The figures that pages draw, without the time for their pixels."""
    drawn = []
    monkeypatch.setattr("ecgtorch.report.page.png_bytes", lambda figure: drawn.append(figure) or b"")
    return drawn


@pytest.mark.parametrize(
    ("qtc", "verdict"), [(440, "within"), (470, "above, but within the uncertainty"), (500, "above"), (300, "below")]
)
def test_an_interval_is_set_against_its_usual_range(qtc, verdict):
    figures = dict.fromkeys(("qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms"), qtc)
    figures |= {"heart_rate_bpm": 60, "rr_ms": 1000, "pr_ms": np.nan, "qrs_ms": 90, "qt_uncertainty_ms": 15}

    def shown(species, quality):
        beats, page = pd.DataFrame(), Page("")
        beats.attrs["species"] = species
        marked = Marked(beats, figures, np.full((2, 10), quality), [], [], Levels(), {})
        add_intervals(page, marked)
        return [[cell.text for cell in row[1:]] for row in page.blocks[0]["rows"]], unusual_intervals(marked)

    rows, sentence = shown("human", 0.9)
    assert rows[2][0] == "not found" and rows[4][0] == f"{qtc} ± 15 ms"
    assert rows[-1] == [f"{qtc} ms", "350 to 460", verdict]
    assert (f"QT ({qtc} ms) is {'long' if qtc > 460 else 'short'}." in sentence) == (verdict in ("above", "below"))
    for species, quality, last in (("rat", 0.9, f"{qtc} ms"), ("human", 0.2, "too noisy to tell")):
        rows, sentence = shown(species, quality)
        assert (rows[-1][-1], sentence) == (last, "")


def test_the_record_page_gives_every_code_its_name(cli, record, figures):
    write_wfdb(record, "a")
    cli("report a.hea")
    rows = re.findall(r"<tr>.*?</tr>", Path("a.html").read_text("utf-8"))
    for code, name in (("STTC", "ST segment or T wave"), ("CD", "Conduction disturbance")):
        (row,) = (row for row in rows if f">{code}<" in row)
        assert name in row and f"{json.loads(Path('a.json').read_bytes())['probabilities'][code]:.3f}" in row


def test_a_report_replaces_its_own_page_and_another_only_if_told_to(cli, record, figures):
    write_wfdb(record.select("I"), "a")
    Path("a.html").write_text("<footer>ecgtorch 0.1.0")
    assert "--overwrite" in cli("report a.hea", 2)
    cli("report a.hea --overwrite")
    cli("report a.hea --start 2")
    assert "from 0:02 to 0:10" in Path("a.html").read_text("utf-8")


def test_the_page_of_a_long_recording_finds_what_its_first_seconds_lack(cli, figures):
    quiet, restless = (simulate(20, 250, leads=["II", "V1"], ectopics=share).record for share in (0, 0.3))
    write_wfdb(Record(torch.cat([quiet.signal, restless.signal], 1), 250, quiet.leads), "a")
    assert "as ventricular" in cli("report a.hea")
    assert json.loads(Path("a.json").read_bytes())["intervals"]["ectopic_beats"] == 0
    content = json.loads(re.search(r'application/json">(.*?)</script>', Path("a.html").read_text("utf-8"))[1])
    assert content["events"][0]["name"].startswith("Ventricular") and np.min(content["events"][0]["spans"]) > 19


def test_a_difference_is_drawn_on_aligned_beats_with_their_parts_labelled(figures):
    usual, wide = (simulate(subject=1, leads=["II"], heart_rate=60, widening=share).record for share in (0, 0.6))
    add_explanation(Page(""), load_model("css-screen"), wide, usual)
    ax = figures[0].axes[0]
    assert [text.get_text() for text in ax.texts] == ["P", "QRS", "ST", "T"]
    (shaded,) = ax.patches
    assert shaded.get_x() == 0 and 120 < shaded.get_width() < 170
    for line in ax.lines[:2]:
        times, heights = line.get_data()
        assert np.abs(heights[(times > -20) & (times < 0)]).max() < 0.05 and 20 < times[heights.argmax()] < 80


def test_the_arcs_lie_under_both_beats_and_mark_the_wave_that_differs(figures):
    usual, screener = simulate(subject=1, leads=["II"], heart_rate=60).record, load_model("css-screen")
    changed = simulate(subject=1, leads=["II"], heart_rate=60, qt_prolongation=0.3).record
    for record, template in ((changed, usual), (usual, usual), (changed, None)):
        add_arcs(Page(""), screener, screener.explain(record, template), template)
    (differing, same, beside_normal) = (figure.axes[0] for figure in figures)
    for line, record in zip(differing.lines, (usual, changed), strict=True):
        beat = screener.preprocessing(record).signals[0, 1]
        np.testing.assert_allclose(line.get_ydata()[::4], beat, atol=0.03)
    marked = [text.get_position()[0] for text in differing.texts]
    assert marked and min(marked) > 80 and len(same.texts) == 0
    assert [line.get_label() for line in beside_normal.lines] == ["Normal beat", "This beat"]


@pytest.mark.parametrize("name", ["css-screen", "css-published"])
def test_the_beats_of_the_shipped_templates_screen_as_normal(name):
    screener = load_model(name)
    beats = torch.stack([screener.template_beat(number) for number in range(len(screener.network.templates))])
    assert set(screener.decide(screener.probabilities(beats)[:, 0].numpy())) == {"normal"}
    with pytest.raises(EcgError, match="same reference"):
        screener.template_beat(-1)


def test_a_screener_without_template_beats_gives_the_same_results_and_says_what_is_missing(record, figures, tmp_path):
    screener = load_model("css-screen")
    screener.network.template_beats = None
    screener.bundle.save(tmp_path / "older")
    older, page = load_model(tmp_path / "older"), Page("")
    pd.testing.assert_frame_equal(older.predict(record), load_model("css-screen").predict(record))
    add_explanation(page, older, record)
    assert "stores no normal beat" in page.html() and len(figures[0].axes[0].lines) == 1


def test_template_beats_are_means_over_the_beats_that_have_each_lead():
    screener = load_model("css-screen")
    beat = screener.template_beat(0)
    screener.network.set_template_beats(torch.stack([beat, 3 * beat * (torch.arange(12) < 6)[:, None]]))
    torch.testing.assert_close(screener.template_beat(2), torch.cat([2 * beat[:6], beat[6:]]))


@pytest.mark.parametrize(
    ("areas", "words"),
    [
        (
            {"CD": 0.9, "MI": 0.7, "HYP": np.nan},
            "2 labels. It does best on a conduction disturbance (0.900) and worst on",
        ),
        ({"MI": 0.7}, "a myocardial infarction with an AUC of 0.700 (95% interval 0.600 to 0.950). At its threshold"),
        ({"MI": 0.7}, "finds 80% of the positive records, and raises a false alarm in 10% of the others."),
        ({"MI": np.nan}, "AUC cannot be measured"),
    ],
)
def test_an_evaluation_in_words(areas, words):
    shared = {"count": 40, "auc_interval": [0.6, 0.95], "sensitivity": 0.8, "specificity": 0.9}
    metrics = {"data": "mine", "split": "val", "target": "binary", "macro": shared | {"auc": 0.8}}
    sentence = finding(metrics | {"per_record": {name: shared | {"auc": x} for name, x in areas.items()}}, "PTB-XL")
    assert sentence.startswith("On 40 records (mine, validation set), ") and words in sentence


def test_fibrillation_is_no_pause_on_the_time_line(cli, figures):
    write_wfdb(record_of(("sinus", 30), ("vf", 20), ("sinus", 20), ("pause", 4), ("sinus", 20)), "a")
    cli("report a.hea")
    content = json.loads(re.search(r'application/json">(.*?)</script>', Path("a.html").read_text("utf-8"))[1])
    (pauses,) = (kind["spans"] for kind in content["events"] if kind["name"].startswith("Pause"))
    np.testing.assert_allclose(pauses, [[70, 74]], atol=1)


def test_a_flat_lead_has_no_levels_and_a_gap_is_said(cli, record, figures):
    signal = record.signal.clone()
    signal[record.leads.index("V3")], signal[:, 1500:2100] = 0, np.nan
    write_wfdb(Record(signal, record.fs, record.leads), "a")
    printed = cli("report a.hea")
    assert "Flat or empty in lead V3" in printed and "missing for 1.2 s" in printed
    levels = {row["lead"]: row["st_mv"] for row in json.loads(Path("a.json").read_bytes())["leads"]}
    assert [lead for lead, level in levels.items() if level is None] == ["V3"]
