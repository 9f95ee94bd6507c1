import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import ecgtorch
from ecgtorch.beats.rhythm.episodes import episodes_in, with_spans
from ecgtorch.beats.rhythm.finder import shared_rhythm_finder
from ecgtorch.beats.rhythm.findings import count_rhythms, count_sentences, finding_sentences, findings_of
from ecgtorch.beats.rhythm.labels import FRAME_SECONDS, LABELS
from ecgtorch.beats.types.runs import with_runs
from ecgtorch.data import ptbxl_table
from ecgtorch.targets.beat_types import BEAT_TYPES

CPU, NO_PAUSES = torch.device("cpu"), np.zeros((1, 2))


def probabilities(seconds, *spans):
    table, times = np.zeros((len(LABELS), round(seconds / FRAME_SECONDS))), np.arange(0, seconds - 0.1, FRAME_SECONDS)
    for label, start, end, value in spans:
        table[LABELS.index(label), (times >= start) & (times < end)] = value
    return table


def drawn_beats(times, p_waves, fs=250):
    """A lead with a complex and a T wave at each of the times, and a P wave at each of the others."""
    time = np.arange(0, times[-1] + 0.7, 1 / fs)[:, None]

    def waves(centres, width):
        return np.exp(-0.5 * ((time - centres) / width) ** 2).sum(1)

    complexes = waves(times, 0.011) - 0.25 * waves(times + 0.03, 0.009) + 0.3 * waves(times + 0.27, 0.045)
    noise = np.random.default_rng(0).normal(0, 0.004, len(time))
    return ecgtorch.Record(complexes + 0.14 * waves(p_waves, 0.022) + noise, fs, ["II"])


def test_fibrillation_takes_the_time_that_it_shares_with_a_lesser_rhythm():
    found = episodes_in(probabilities(320, ("af", 32, 288, 0.9), ("vf", 96, 128, 0.9)), 320)
    assert list(found) == ["vf", "af"]
    np.testing.assert_allclose(found["vf"], [[96, 128]], atol=0.4)
    np.testing.assert_allclose(found["af"], [[32, 96], [128, 288]], atol=0.4)


def test_a_doubt_between_two_kinds_does_not_hide_their_episode():
    found = episodes_in(probabilities(64, ("vf", 16, 32, 0.46), ("vt", 16, 32, 0.44)), 64)
    assert list(found) == ["vf"]


@pytest.mark.parametrize(
    ("seconds", "span", "expected"),
    [
        (320, ("af", 32, 36, 0.9), []),
        (320, ("af", 32, 96, 0.6), []),
        (9.6, ("af", 0, 10, 0.6), ["af"]),
        (320, ("vf", 32, 34, 0.9), ["vt"]),
    ],
)
def test_an_episode_must_be_long_and_sure_enough(seconds, span, expected):
    assert list(episodes_in(probabilities(seconds, span), seconds)) == expected


@given(st.integers(0, 1000))
def test_no_two_episodes_overlap(seed):
    rng = np.random.default_rng(seed)
    episodes = episodes_in(rng.random((len(LABELS), 20)).repeat(25, 1) ** 3, 160)
    episodes = with_spans(episodes, "pause", np.sort(rng.uniform(0, 160, (2, 2))), ("vf",))
    spans = np.concatenate([np.zeros((0, 2)), *episodes.values()])
    edges = spans[np.argsort(spans[:, 0])].ravel()
    assert (np.diff(edges) >= 0).all() and (edges <= 160).all()


def test_the_gravest_is_said_first_and_fibrillation_is_no_pause():
    episodes = {"vf": np.array([[60.0, 90]]), "af": np.array([[0.0, 50]])}
    findings = findings_of(episodes, np.array([[59.5, 31], [100, 4]]), 120)
    assert findings == [
        "the rhythm looks like ventricular flutter or fibrillation for 30 s from 1:00",
        "no beat, or no signal, for 4.0 s from 1:40",
        "the rhythm looks like atrial fibrillation for 50 s from 0:00",
    ]
    assert finding_sentences(findings[::-1])[0].startswith("The rhythm looks like ventricular flutter")
    assert count_sentences(count_rhythms([findings, findings[2:], []])) == [
        "The rhythm looks like ventricular flutter or fibrillation in 1 record.",
        "In 1 record there is no beat, or no signal, for part of the time.",
        "It also looks like atrial fibrillation in 2 records.",
    ]


def test_a_rows_rhythm_depends_neither_on_its_padding_nor_on_polarity_or_unit():
    signal = ecgtorch.simulate(20, 250, leads=["II", "V1"], fibrillation=True).record.signal
    finder = shared_rhythm_finder(250.0, ("II", "V1"), CPU)
    alone = finder(signal[None, :, :3001])
    padded = torch.stack([signal, signal.index_fill(-1, torch.arange(3001, 5000), torch.nan)])
    torch.testing.assert_close(finder(padded, torch.tensor([5000, 3001]))[1:, :, :38], alone, atol=0.01, rtol=0)
    torch.testing.assert_close(finder(1000 * signal[None, :, :3001] + 50), alone, atol=0.01, rtol=0)
    assert list(episodes_in(alone[0].numpy(), 12)) == list(episodes_in(finder(-signal[None])[0].numpy(), 20)) == ["af"]


def test_a_flat_lead_gives_way_to_one_that_shows_the_heart():
    record = ecgtorch.simulate(fibrillation=True).record
    signal = record.signal * torch.tensor([lead not in ("II", "V1", "V5") for lead in record.leads])[:, None]
    assert "af" in episodes_in(shared_rhythm_finder(record.fs, record.leads, CPU)(signal[None])[0].numpy(), 10)


@pytest.mark.parametrize(
    ("intervals", "given", "expected"),
    [
        ([0.8] * 6 + [0.4] * 8 + [1.0, 0.8], "NNNNNNSNNVNNNNNN", "NNNNNNSSSVSSSSNN"),
        ([0.8] * 6 + [0.5, 1.0] + [0.8] * 4, "NNNNNNSNNNNN", "NNNNNNSNNNNN"),
        ([*np.geomspace(0.62, 0.45, 14)], "NNNNNNSNNNNNNN", "NNNNNNSNNNNNNN"),
    ],
)
def test_only_a_sudden_tachycardia_is_supraventricular_to_its_end(intervals, given, expected):
    types = torch.tensor([[BEAT_TYPES.index(letter) for letter in given]])
    found = with_runs(types, torch.tensor([intervals]), torch.zeros_like(types, dtype=torch.bool))
    assert "".join(BEAT_TYPES[code] for code in found[0]) == expected


@pytest.mark.parametrize("rates", [(0.6, 1.0), (1.1, 0.55)])
def test_a_sinus_rhythm_that_changes_smoothly_has_no_ectopic_beats(rates):
    intervals = np.r_[[rates[0]] * 8, np.geomspace(*rates, 12), [rates[1]] * 15]
    times = 0.4 + np.r_[0, intervals.cumsum()]
    row = ecgtorch.extract_features(drawn_beats(times, times - 0.16)).iloc[0]
    assert row["ectopic_beats"] == 0 and row["sdnn_ms"] == pytest.approx(1000 * intervals.std(ddof=1), rel=0.03)


@pytest.mark.parametrize(
    ("p_waves", "has_pr"),
    [(lambda times: times - 0.16, True), (lambda times: times[:0], False), (lambda _: np.arange(0.2, 14, 0.73), False)],
    ids=["sinus", "junctional", "complete block"],
)
def test_there_is_a_pr_interval_only_where_p_waves_are_conducted(p_waves, has_pr):
    times = np.arange(0.6, 14, 1.3)
    record = drawn_beats(times, p_waves(times))
    assert ecgtorch.delineate(record.signal, record.fs)["p_on"].notna().mean() == pytest.approx(float(has_pr), abs=0.1)
    assert np.isfinite(ecgtorch.load_model("delineator").predict(record)["pr_ms"][0]) == has_pr


def test_real_flutter_has_no_pr_interval(data):
    table = ptbxl_table(data / "ptb-xl").query("scp_AFLT and fold == 9")
    assert ecgtorch.load_model("delineator").predict(list(table["record"]))["pr_ms"].isna().all()


@pytest.mark.parametrize(("name", "start", "end"), [("205", 1466, 1473.5), ("223", 590, 600)])
def test_a_strip_of_real_ventricular_tachycardia_is_typed_ventricular(data, name, start, end):
    strip = ecgtorch.read(data / f"mitdb/{name}.hea").crop(start, end)
    types = ecgtorch.classify_beats(strip.signal, strip.fs)
    assert types.count("V") > 0.7 * len(types)
