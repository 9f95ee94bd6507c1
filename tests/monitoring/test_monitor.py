"""What ecgtorch.monitor finds, on simulated hearts unless a test takes the databases."""

import numpy as np
import pytest
import torch
from st_changes import LEADS, bounds, changed, heart, with_st_shift

from ecgtorch import EcgError, Record, load_model, monitor, read, simulate
from ecgtorch.data.databases.episodes import qtdb_episode_records
from ecgtorch.english import duration_text
from ecgtorch.evaluation.episodes import score_record


@pytest.fixture(scope="module")
def ischemic():
    return heart(ischemia=1, episodes=[(120, 220)]).record


@pytest.fixture(scope="module")
def result(ischemic):
    return monitor(ischemic)


def test_an_episode_is_found_where_it_was_simulated(result):
    assert bounds(result) == pytest.approx(np.array([[128, 212]]), abs=8)
    assert result.episodes["lead"][0] == "V5" and 135 < result.episodes["peak_s"][0] < 205
    assert result.burden == pytest.approx(result.episodes["duration_s"][0] / 300)
    assert result.reference.source == "found" and not 60 < result.reference.start_s < 220
    assert "1 episode looks ischemic" in result.finding and "falls" in result.finding and result.notes == []


def test_a_finding_gives_lengths_with_their_units(result):
    lengths = {0: "0 s", 59.6: "1 min", 115: "1 min 55 s", 6900: "1 h 55 min", 86405: "24 h 5 s"}
    assert {seconds: duration_text(seconds) for seconds in lengths} == lengths
    assert f"for 1 min {result.burden_s - 60:.0f} s of 5 min" in result.finding
    calm = heart(120).record
    assert monitor(calm).finding == "No ischemic episode was found in the whole 2 min."
    calm.signal[:, 90 * 250 :] = torch.nan
    assert "s of 2 min that could be judged." in monitor(calm).finding


def test_the_trend_agrees_with_the_simulators_own_marks(result):
    def truth(level):
        record, waves = heart(20, ischemia=level, noise=0)
        lead, waves = record.signal[1].numpy(), waves.dropna().round()
        st, t = (lead[at.astype(int)].mean() for at in (waves["qrs_off"] + 20, waves["t_peak"]))
        return st, t, 4 * (waves["t_off"] - waves["qrs_on"]).mean(), 15000 / waves["r"].diff().mean()

    (st, t, qt, rate), inside = truth(0), truth(1)
    calm, peak = (result.trend.query(rows).median() for rows in ("time_s < 110", "145 < time_s < 195"))
    assert result.trend["time_s"].tolist() == list(np.arange(2.5, 300, 5))
    assert [calm["st_deviation_V5_mv"], peak["st_deviation_V5_mv"]] == pytest.approx([0, inside[0] - st], abs=0.012)
    assert [calm["t_V5_mv"], calm["heart_rate_bpm"], calm["qt_ms"]] == pytest.approx([t, rate, qt], rel=0.06)
    assert peak["st_level_V5_mv"] == pytest.approx(inside[0], abs=0.012)
    assert calm["ischemia"] < 0.1 and peak["ischemia"] > 0.9 and calm["coherence"] > 0.99 > peak["coherence"]
    assert (peak.filter(like="distance") > 1.5 * calm.filter(like="distance")).all()


@pytest.mark.parametrize("reference", [(0, 60), "0-60", "0:60", "0:00-1:00", "0s..60s"])
def test_a_range_serves_as_the_reference(ischemic, result, reference):
    given = monitor(ischemic, reference)
    assert given.reference[:3] == ("range", 0, 60) and bounds(given) == pytest.approx(bounds(result), abs=5)


def test_another_record_shows_ischemia_that_lasts_throughout():
    sick, control = heart(60, ischemia=1).record, simulate(10, 500, leads=["V5", "V1"]).record
    assert monitor(sick).episodes.empty
    given = monitor(sick, control)
    assert bounds(given).tolist() == [[0, 60]] and given.trend["st_deviation_II_mv"].isna().all()
    assert given.notes == ["lead II is not judged, since the reference has no beat in it"]
    brief = monitor(sick.crop(0, 5), control)
    assert (
        brief.episodes.empty
        and brief.trend["ischemia"][0] > 0.9
        and brief.finding.startswith("The beats look ischemic")
    )
    assert "are unlike" in monitor(changed(sick, -sick.signal), control).notes[-1]


def test_a_record_that_begins_away_from_the_found_reference_says_so():
    recovering = with_st_shift(heart(420), lambda time: -0.15 * ((180 - time) / 90).clip(0, 1))
    assert "give 0-60" in monitor(recovering).notes[-1]


def test_an_isolated_rabbit_heart_is_compared_with_its_start():
    found = monitor(simulate(300, 1000, species="rabbit", ischemia=1, episodes=[(90, 400)]).record)
    assert found.species == "rabbit" and bounds(found) == pytest.approx(np.array([[98, 300]]), abs=8)
    assert found.trend["qt_ms"][:12].median() == pytest.approx(170, abs=15)


def test_names_order_and_a_dead_lead_do_not_matter(ischemic, result):
    other = monitor(Record(torch.cat([ischemic.signal.flip(0), torch.zeros(1, 75000)]), 250, ["a", "b", "off"]))
    assert other.episodes["lead"].tolist() == ["a"] and "lead off" in other.notes[0]
    assert other.trend["ischemia"].to_numpy() == pytest.approx(result.trend["ischemia"].to_numpy(), abs=0.05)


@pytest.mark.parametrize("settings", [{"ectopics": 0.3}, {"ectopics": 1}, {"fibrillation": True}, {"noise": 0.06}])
def test_ectopic_beats_and_noise_neither_make_nor_hide_an_episode(settings):
    found = monitor(heart(ischemia=1, episodes=[(120, 220)], **settings).record)
    assert bounds(found) == pytest.approx(np.array([[128, 212]]), abs=13)


def test_noise_and_gaps_are_not_judged(ischemic):
    signal = ischemic.signal.clone()
    signal[:, 250 * 20 : 250 * 60], signal[:, 250 * 240 : 250 * 290] = torch.randn(2, 10000), torch.nan
    found = monitor(changed(ischemic, signal))
    lost = found.trend.query("20 < time_s < 60 or 240 < time_s < 290")
    assert lost["ischemia"].isna().all() and (lost["quality"] < 0.2).all() and len(found.episodes) == 1
    assert found.judged_s == 210 and "noise or a gap hides the beats" in found.notes[0] and "only 70%" in found.notes[1]


def test_a_lead_that_is_off_for_a_while_is_named(ischemic):
    signal = ischemic.signal.clone()
    signal[1, 250 * 100 : 250 * 240] = 0
    assert "lead V5 could not be judged for" in monitor(changed(ischemic, signal)).notes[0]


def test_a_reference_that_is_no_rest_gets_a_note():
    assert "swings by" in monitor(with_st_shift(heart(90), lambda time: 0.3 * (time > 30)), (0, 60)).notes[-1]
    fast = monitor(heart(120, heart_rate=150, ischemia=1, episodes=[(50, 200)]).record, (0, 30))
    assert "hardly rest" in fast.notes[0]


def test_the_pieces_leave_no_seams(ischemic, result, monkeypatch):
    monkeypatch.setattr("ecgtorch.beats.averaging.series._PIECE_SAMPLES", 1)
    monkeypatch.setattr("ecgtorch.monitoring.comparing._LEAD_ROWS_AT_ONCE", 12)
    monkeypatch.setattr("ecgtorch.monitoring.judging._PART_OVER_MARGIN", 0)
    columns = ["ischemia", "heart_rate_bpm", "st_deviation_V5_mv", "t_II_mv", "learned_distance"]
    assert monitor(ischemic).trend[columns].to_numpy() == pytest.approx(result.trend[columns].to_numpy(), abs=0.02)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda x: x[:, :50], {"reference": (0, 1)}, "holds no whole beat"),
        (torch.zeros_like, {}, "no beats found"),
        (lambda x: 1000 * x, {}, "cannot be mV"),
        (lambda x: x, {"reference": "70-80"}, "ends at 1:00, before its reference"),
        (lambda x: x.index_fill(1, torch.arange(5000), torch.nan), {"reference": (0, 15)}, "no clean beat from 0:00"),
        (lambda x: x, {"reference": heart(5, leads=["V1"]).record}, "has none of them, but V1"),
    ],
)
def test_what_cannot_be_monitored_is_named_with_its_cause(ischemic, change, options, cause):
    with pytest.raises(EcgError, match=f"^mine: .*{cause}"):
        monitor(Record(change(ischemic.signal[:, :15000]), 250, LEADS, "mine"), **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reference": "rest"}, "no recording, and no range"),
        ({"reference": (60, 0)}, "a start and a later end"),
        ({"model": "diagnostic"}, "is no ischemia monitor"),
        ({"model": "st_rule"}, "no such model; give ischemia-monitor, st-rule"),
        ({"species": "cat"}, "species must be"),
    ],
)
def test_wrong_arguments_are_explained(ischemic, options, cause):
    with pytest.raises(EcgError, match=cause):
        monitor(ischemic, **options)


def test_predict_scores_short_records_in_any_leads_against_a_reference():
    model, control = load_model("ischemia-monitor"), simulate(seed=1).record
    records = [simulate(ischemia=level, leads=leads).record for leads in (["V5"], LEADS) for level in (0, 1)]
    assert (model.predict(records, reference=control)["ischemia"] > 0.5).tolist() == [False, True, False, True]
    assert "give a reference" in model.predict(records[1])["note"][0]


def test_real_episodes_are_found_and_normal_hearts_have_none(data):
    """The shipped model trained on these, so this guards the path and measures nothing."""
    chosen = [x for x in qtdb_episode_records(data / "qtdb") if x.subject[-4:] in ("0104", "0110", "0606", "6773")]
    scores = [score_record(monitor(record), episodes) for record, episodes in (item.load() for item in chosen)]
    assert [(x["true"], x["detected"], x["found"]) for x in scores] == [(0, 0, 0), (1, 1, 1), (2, 2, 2), (1, 1, 1)]


@pytest.mark.parametrize("name", ["mitdb/119.hea", "mitdb/208.hea", "physiozoo/Rabbit_example.hea"])
def test_real_ectopic_beats_and_a_real_rabbit_give_no_episode(data, name):
    found = monitor(read(data / name).crop(0, 600))
    assert found.episodes.empty and found.judged_s > 550
