"""From scores to episodes, their files, and their matching."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecgtorch import EcgError
from ecgtorch.io import read_episodes, write_episodes
from ecgtorch.metrics.episodes import Episode, count_episodes, merged
from ecgtorch.monitoring.changes.episodes import by_a_network, by_the_rule

NAN = np.nan


@pytest.mark.parametrize(
    ("runs", "episodes"),
    [
        ([(0, 2), (0.06, 2), (0.1, 6), (0.06, 1), (0, 2)], [(2, 11)]),
        ([(0.09, 50), (0.1, 5)], []),
        ([(0.1, 6), (0, 5), (0.1, 6)], [(0, 17)]),
        ([(0.1, 6), (0, 6), (0.1, 6)], [(0, 6), (12, 18)]),
        ([(0.1, 6), (NAN, 20), (0.1, 6), (NAN, 30), (0.1, 6)], [(0, 32), (62, 68)]),
        ([(NAN, 9)], []),
    ],
)
def test_the_rule_needs_a_tenth_of_a_millivolt_for_thirty_seconds(runs, episodes):
    sizes = column(runs)
    assert [(x.rows.start, x.rows.stop) for x in by_the_rule(sizes, np.ones_like(sizes, bool))] == episodes


def column(runs):
    return np.repeat(*zip(*runs, strict=True))[:, None]


@pytest.mark.parametrize(
    ("deviations", "chances", "episodes"),
    [
        ([(0, 40), (-0.12, 20), (0, 40)], [(0, 35), (0.9, 30), (0, 35)], [(40, 60)]),
        ([(0, 40), (-0.08, 20), (0, 40)], [(1.0, 100)], []),
        ([(0, 40), (0.3, 20), (0, 40)], [(0.4, 100)], []),
        # Only the tail of a tachycardia looks ischemic.
        ([(0, 40), (-0.2, 20), (-0.11, 10), (0, 30)], [(0.1, 60), (0.9, 10), (0, 30)], []),
        (
            [(0, 20), (0.2, 20), (0, 20), (0.2, 20), (0, 20)],
            [(0, 20), (1, 20), (0, 20), (1, 20), (0, 20)],
            [(20, 40), (60, 80)],
        ),
        ([(0, 40), (0.07, 6), (0.11, 4), (0, 50)], [(0, 40), (1, 10), (0, 50)], [(40, 50)]),
        ([(0, 90), (0.07, 6), (0.11, 4)], [(0, 90), (1, 10)], []),
        ([(0, 90), (0.11, 10)], [(0, 90), (1, 10)], [(90, 100)]),
    ],
)
def test_a_networks_episode_needs_a_full_deviation_that_looks_ischemic_as_a_whole(deviations, chances, episodes):
    found = by_a_network(column(deviations), np.ones((100, 1), bool), column(chances))
    assert [(x.rows.start, x.rows.stop) for x in found] == episodes


def annotate(path, notes):
    samples = 250 * np.array([time for time, _ in notes])
    texts = [note for _, note in notes]
    wfdb.wrann(path.stem, path.suffix[1:], samples, ["s"] * len(notes), aux_note=texts, write_dir=str(path.parent))
    return path


def test_european_episodes_may_reach_over_the_ends(tmp_path):
    notes = [
        (5, "AST1+100"),
        (9, "ST1+)\0"),
        (10, "(T0-"),
        (20, "(st0-"),
        (30, "st0-)"),
        (40, "(ST0-"),
        (50, "AST0-250"),
    ]
    table = read_episodes(annotate(tmp_path / "e.atr", notes), 250, 60).fillna(-1)
    assert table.to_numpy().tolist() == [
        [0, 9, 5, 1, 0.1, "ischemic"],
        [20, 30, -1, 0, -1, "axis_shift"],
        [40, 60, 50, 0, -0.25, "ischemic"],
    ]


def test_long_term_episodes_have_their_kinds(tmp_path):
    notes = ["GRST0", "(st2-55", "ast2-160", "st2-50)", "sst0", "(rtst0+60", "artst0+110", "rtst0+50)", "noi1+90"]
    table = read_episodes(annotate(tmp_path / "s.stb", list(enumerate(notes, 1))), 250, 60)
    assert table.to_numpy().tolist() == [[2, 4, 3, 2, -0.16, "ischemic"], [6, 8, 7, 0, 0.11, "heart_rate"]]


def test_a_closing_mark_at_the_start_of_an_excerpt_is_no_episode(tmp_path):
    notes = [(0, "st0-49)"), (5, "(st0-53"), (7, "ast0-113"), (9, "st0-48)")]
    assert read_episodes(annotate(tmp_path / "s.sta", notes), 250, 60)["start_s"].tolist() == [5]


def test_a_stray_mark_is_refused_and_not_taken_to_reach_back_to_the_start(tmp_path):
    with pytest.raises(EcgError, match=r"e\.atr: its note 'ST0-\)' at 9 s belongs to no episode"):
        read_episodes(annotate(tmp_path / "e.atr", [(1, "(ST0-"), (5, "ST0-)"), (9, "ST0-)")]), 250, 60)


def test_written_episodes_are_read_by_wfdb_and_by_us(tmp_path):
    times = {"start_s": [0, 90000], "end_s": [40, 90100], "peak_s": [12.5, 90050]}
    episodes = pd.DataFrame(times | {"lead": ["V5", "II"], "peak_mv": [-0.1404, 1.2]})
    write_episodes(episodes, 250, ["II", "V5"], tmp_path / "a.st")
    marks = wfdb.rdann(str(tmp_path / "a"), "st")
    assert marks.aux_note == ["(ST1-", "AST1-140", "ST1-)", "(ST0+", "AST0+1200", "ST0+)"] and set(marks.symbol) == {
        "s"
    }
    assert read_episodes(tmp_path / "a.st", 250, 1e5)[list(times)].to_numpy() == pytest.approx(
        episodes[list(times)], abs=0.01
    )
    write_episodes(episodes[:0], 250, ["II"], tmp_path / "a.st")
    assert read_episodes(tmp_path / "a.st", 250, 1e5).empty


SPANS = st.lists(st.tuples(st.integers(0, 80), st.integers(1, 20), st.floats(0, 0.99)), max_size=5)


def table_of(spans):
    rows = [(start, start + length, start + int(share * length) + 0.5) for start, length, share in spans]
    return pd.DataFrame(rows, columns=["start_s", "end_s", "peak_s"])


@given(SPANS, SPANS)
def test_matching_agrees_with_counting_seconds(found, true):
    found, true = table_of(found), table_of(true)
    covered, marked = (
        {x for start, end, _ in table.to_numpy() for x in range(int(start), int(end))} for table in (found, true)
    )
    detected = 0
    for start, end, _ in merged(true):
        own = set(range(int(start), int(end)))
        peaks = {int(peak) for peak in true["peak_s"]} & own
        detected += bool(peaks & covered) or 2 * len(own & covered) >= len(own)
    counts = count_episodes(merged(found), merged(true))
    assert (counts["detected"], counts["true_s"], counts["shared_s"]) == (detected, len(marked), len(marked & covered))
    assert counts["confirmed"] == count_episodes(merged(true), merged(found))["detected"]


def test_one_long_find_detects_two_episodes_and_is_itself_false():
    counts = count_episodes([Episode(0, 100, (50,))], [Episode(10, 20, (15,)), Episode(70, 80, (75,))])
    assert [counts[name] for name in ("true", "detected", "found", "confirmed")] == [2, 2, 1, 0]


@pytest.mark.parametrize(
    ("change", "cause"), [({"lead": "V1"}, "'V1' is not among II"), ({"peak_s": 99}, "between its start and its end")]
)
def test_episodes_that_cannot_be_written_are_explained(tmp_path, change, cause):
    episodes = pd.DataFrame([{"start_s": 0, "end_s": 40, "peak_s": 9, "lead": "II", "peak_mv": 0.2}])
    with pytest.raises(EcgError, match=cause):
        write_episodes(episodes.assign(**change), 250, ["II"], tmp_path / "a.st")
    with pytest.raises(EcgError, match="lacks the columns lead"):
        write_episodes(episodes.drop(columns="lead"), 250, ["II"], tmp_path / "a.st")
