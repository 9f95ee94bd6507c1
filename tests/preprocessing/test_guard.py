"""Faults in the input are put right and named, or the result is withheld."""

import json
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import EcgError, Record, extract_features, load_model, monitor, read, simulate
from ecgtorch.data import ptbxl_table
from ecgtorch.io import STANDARD_LEADS, write_wfdb
from ecgtorch.io.electrodes import PLACEMENTS, found_in, shown_by
from ecgtorch.io.leads import LIMB_LEADS
from ecgtorch.preprocessing import Preprocessing, Status
from ecgtorch.preprocessing.guard.faults import is_clipped
from ecgtorch.preprocessing.guard.noise import NoiseCheck
from ecgtorch.preprocessing.guard.placement import Correction
from ecgtorch.recipes.guard.placements import misplacing

GUARDED = ["diagnostic", "statements", "ischemia-mlp", "css-screen", "css-published", "shape-metric"]
SWAPS = [name for name, placement in PLACEMENTS.items() if placement.limbs != (0, 1, 2)]


def leads_of(right_arm, left_arm, left_leg):
    """Einthoven's and Goldberger's definitions."""
    limbs = [left_arm - right_arm, left_leg - right_arm, left_leg - left_arm]
    augmented = [1.5 * limb - (right_arm + left_arm + left_leg) / 2 for limb in (right_arm, left_arm, left_leg)]
    return dict(zip(LIMB_LEADS, limbs + augmented, strict=True))


def with_signal(record, signal):
    return Record(signal, record.fs, record.leads)


def printed(signal, fill=0.0):
    columns = 4 * torch.arange(signal.shape[-1]) // signal.shape[-1]
    return torch.where(torch.arange(12)[:, None] // 3 == columns, signal, fill)


def side_by_side(signal):
    return torch.cat([signal.tensor_split(4, -1)[k][3 * k : 3 * k + 3] for k in range(4)])


@pytest.fixture(scope="module")
def normal(data):
    return read(data / "ptb-xl/records500/00000/00003_hr")


@pytest.mark.parametrize("limbs", list(permutations(range(3))))
def test_misplaced_cables_show_the_leads_that_their_potentials_give(limbs):
    potentials = torch.randn(3, 9)
    true, recorded = leads_of(*potentials), leads_of(*potentials[list(limbs)])
    for lead in LIMB_LEADS:
        (shown, sign), (source, back) = shown_by(lead, limbs), found_in(lead, limbs)
        torch.testing.assert_close(recorded[lead], sign * true[shown])
        torch.testing.assert_close(true[lead], back * recorded[source])


@pytest.mark.parametrize("leads", [STANDARD_LEADS, ("V2", "II", "I"), ("aVF", "III")])
def test_each_swap_is_undone_in_whichever_leads_were_recorded(leads, record):
    correction, rows = Correction(record.fs, leads), [STANDARD_LEADS.index(lead) for lead in leads]
    swapped = torch.stack([(misplacing(name) @ record.signal)[rows] for name in SWAPS])
    restored = correction(swapped, torch.tensor([[list(PLACEMENTS).index(name)] for name in SWAPS]))
    torch.testing.assert_close(restored, record.signal[rows].expand_as(restored), atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", GUARDED)
def test_swaps_give_the_clean_result_with_a_note_and_other_faults_give_their_cause(name, normal):
    model, signal = load_model(name), normal.signal
    standard = (signal - signal.mean(-1, keepdim=True)) / signal.std(-1, keepdim=True)
    with_strip = torch.where(torch.arange(12)[:, None] == 1, signal, printed(signal))
    between_legs = torch.cat([torch.stack([*leads_of(signal[1], signal[0], signal[1]).values()]), signal[6:]])
    refused = {
        "times those of a usual": [10 * signal, signal / 10, torch.cat([signal[:6], 10 * signal[6:]])],
        "normalised": [
            standard,
            (signal - signal.mean()) / signal.std(),
            (signal - signal.min()) / np.ptp(signal.numpy()),
        ],
        "printed layout": [printed(signal), printed(signal, torch.nan), with_strip, side_by_side(signal)],
        "right leg": [between_legs],
        "clipped": [signal.clamp(-0.5, 0.5), signal.clamp(max=0.6)],
        "too noisy|no beats|is clean": [signal + 0.5 * torch.randn_like(signal)],
    }
    faults = [*SWAPS, "inverted", "chest_reversed"]
    table = model.predict([normal, *(with_signal(normal, misplacing(fault) @ signal) for fault in faults)])
    numbers = table.select_dtypes("number").to_numpy()
    np.testing.assert_allclose(numbers, numbers[[0] * len(numbers)], atol=2e-3)
    assert table["note"].tolist() == ["", *(PLACEMENTS[fault].note for fault in faults)]
    for cause, signals in refused.items():
        assert model.predict([with_signal(normal, x) for x in signals])["status"].str.contains(cause).all(), cause


@pytest.mark.parametrize("name", ["diagnostic", "statements", "css-screen", "shape-metric"])
def test_an_inverted_lone_lead_is_turned_even_among_flat_ones(name, normal):
    lone, among_flat = normal.select("I"), -normal.signal * (torch.arange(12)[:, None] == 0)
    table = load_model(name).predict([lone, with_signal(lone, -lone.signal), with_signal(normal, among_flat)])
    numbers = table.select_dtypes("number").to_numpy()
    np.testing.assert_allclose(numbers[1], numbers[0], atol=1e-4)
    np.testing.assert_allclose(numbers[2], numbers[0], atol=1e-3)
    assert table["note"].str.contains("inverted").tolist() == [False, True, True]


def test_a_pipeline_names_what_it_put_right_in_rows_of_any_length(normal):
    long = (misplacing("arms_swapped") @ normal.signal).repeat(1, 4)
    signals = torch.stack([long, torch.nn.functional.pad(normal.signal, (0, 15000), value=9.0)])
    pipeline = load_model("ischemia-mlp").pipeline(500, normal.leads)
    assert pipeline.placements(signals, [20000, 5000]) == ["arms_swapped", "correct"]


def test_a_mirrored_heart_is_named_and_left_as_it_is(normal):
    mirrored = with_signal(normal, misplacing("dextrocardia") @ normal.signal)
    guarded, plain = (load_model("diagnostic", guard=guard).predict(mirrored) for guard in (None, False))
    assert "dextrocardia" in guarded["note"][0] and "swapped" not in guarded["note"][0]
    pd.testing.assert_frame_equal(guarded.drop(columns="note"), plain)


def test_right_axes_and_high_voltages_are_no_faults(data):
    labels = ptbxl_table(data / "ptb-xl").join(
        pd.read_csv(data / "ptb-xl/ptbxl_database.csv", index_col=0)["heart_axis"]
    )
    chosen = labels.query("fold == 9 and (heart_axis in ['RAD', 'ARAD'] or scp_HVOLT or scp_LVOLT)")
    table = load_model("diagnostic").predict(chosen["record"])
    assert len(table) > 50 and (table["status"] == "ok").all()
    assert table["note"].str.fullmatch("(the rhythm looks like [^;]*)?").all()


def test_noisy_windows_are_left_out_and_counted_and_a_drowned_lead_is_named(normal):
    model, noise = load_model("diagnostic"), 0.6 * torch.randn(12, 5000)
    partly = torch.cat([normal.signal, normal.signal + noise, normal.signal], 1)
    loose = normal.signal + noise * (torch.arange(12)[:, None] == 8)
    table = model.predict([normal, with_signal(normal, partly), with_signal(normal, loose)])
    np.testing.assert_allclose(
        table.loc[1, model.labels].astype(float), table.loc[0, model.labels].astype(float), atol=0.01
    )
    assert "in 1 of its 3 windows" in table["note"][1] and "too noisy in lead V3," in table["note"][2]


def test_hand_held_recordings_mostly_get_a_result_and_no_infarction_unless_they_are_noise(data):
    classes, model = pd.read_csv(data / "cinc2017/REFERENCE.csv", names=["record", "rhythm"]), load_model("diagnostic")
    normal, noisy = (
        model.predict(
            [data / f"cinc2017/{name}.hea" for name in classes["record"][classes["rhythm"] == code][::step]],
            leads=["I"],
        )
        for code, step in (("N", 3), ("~", 2))
    )
    assert (normal["status"] == "ok").mean() >= 0.95 and (normal["MI"] > 0.5).mean() <= 0.05
    assert (noisy["status"] != "ok").mean() > 0.75


def test_a_lone_lead_is_judged_as_noise_alike_in_either_polarity_and_among_flat_ones(data):
    classes = pd.read_csv(data / "cinc2017/REFERENCE.csv", names=["record", "rhythm"])
    names = classes["record"][classes["rhythm"] == "~"][:40]
    strips = torch.stack([read(data / f"cinc2017/{name}.hea").signal[:, :2700] for name in names])
    check = NoiseCheck(300)
    is_noisy = check(strips)
    assert 0.5 < is_noisy.float().mean() < 1
    assert torch.equal(check(-strips), is_noisy)
    assert torch.equal(check(torch.cat([strips, 0 * strips, 0 * strips], 1)), is_noisy)
    # With a second lead, its quality alone decides, and that passes more of these.
    assert check(strips.expand(-1, 2, -1)).sum() < is_noisy.sum()


@pytest.mark.parametrize("name", ["detector", "delineator", "beat-types"])
def test_beats_need_no_guard_except_against_columns_that_lie_side_by_side(name, record):
    signals = [record.signal, 10 * misplacing("arms_swapped") @ record.signal, printed(record.signal)]
    table = load_model(name).predict([with_signal(record, x) for x in (*signals, side_by_side(record.signal))])
    assert table["heart_rate_bpm"][:3].tolist() == pytest.approx([table["heart_rate_bpm"][0]] * 3, rel=0.02)
    assert "printed layout" in table["status"][3]


def test_the_monitor_says_when_its_scale_is_wrong():
    record = simulate(40, 250, leads=["II", "V5"]).record
    sound, large = (monitor(with_signal(record, gain * record.signal)).notes for gain in (1, 7))
    assert not any("scale" in note for note in sound) and "wrong scale" in large[0]


def test_checks_can_be_chosen_and_wrong_names_are_refused(record):
    large = 6 * record.signal[None]
    for guard, status in ((True, Status.WRONG_SCALE), (["layout", "noise"], Status.OK), (False, Status.OK)):
        assert load_model("diagnostic", guard=guard).pipeline(500, record.leads)(large)[1] == status
    with pytest.raises(EcgError, match="guard must be"):
        Preprocessing(100, ["I"], guard=["polarity"])


def swapped_from(record, seconds, times):
    signal, start = record.signal.repeat(1, times), round(seconds * record.fs)
    signal[:, start:] = misplacing("arms_swapped") @ signal[:, start:]
    return with_signal(record, signal)


@pytest.mark.parametrize("name", ["diagnostic", "ischemia-mlp", "css-screen"])
def test_arms_that_are_swapped_late_are_put_right_from_then_on(name, normal):
    records = [swapped_from(normal, seconds, times) for seconds, times in ((90, 9), (70, 9), (20, 9), (50, 7))]
    table = load_model(name).predict(records)
    numbers = table.select_dtypes("number").to_numpy()
    np.testing.assert_allclose(numbers[1:], numbers[[0] * 3], atol=0.01)
    note = PLACEMENTS["arms_swapped"].note
    assert table["note"].tolist() == ["", *(f"from about {time} on, {note}" for time in ("1:10", "0:20", "0:50"))]


def test_a_pipeline_names_a_swap_in_a_part_of_a_row(normal):
    signals = torch.stack([swapped_from(normal, seconds, 9).signal for seconds in (70, 90)])
    assert load_model("diagnostic").pipeline(500, normal.leads).placements(signals) == ["arms_swapped", "correct"]


def test_levels_are_those_of_the_true_leads_or_are_withheld(normal, cli):
    swapped, large = swapped_from(normal, 0, 1), with_signal(normal, 8 * normal.signal)
    table = extract_features([normal, swapped, large])
    levels = table.filter(regex="_mv$|^c[23]_")
    np.testing.assert_allclose(levels.loc[1], levels.loc[0], atol=0.02)
    assert "swapped" in table["note"][1] and "no ST or T levels: wrong scale" in table["note"][2]
    assert levels.loc[2].isna().all() and table["qt_ms"].notna().all()
    assert extract_features(swapped, guard=False)["t_I_mv"][0] == pytest.approx(-table["t_I_mv"][0], abs=0.02)
    write_wfdb(swapped, "swapped")
    for option, sign in (("", 1), ("--no-guard", -1)):
        assert ("swapped, so" in " ".join(cli(f"beats swapped.hea {option} --out marks").split())) == (sign > 0)
        cli(f"report swapped.hea {option}")
        in_report = json.loads(Path("swapped.json").read_text("utf-8"))["leads"][0]["t_mv"]
        for level in (pd.read_csv("marks/swapped.beats.csv")["t_I_mv"].median(), in_report):
            assert level == pytest.approx(sign * table["t_I_mv"][0], abs=0.02)


def test_only_a_clipped_lead_that_the_model_uses_costs_the_result(normal):
    clipped = with_signal(
        normal, torch.where(torch.arange(12)[:, None] == 7, normal.signal.clamp(min=-0.4), normal.signal)
    )
    assert "clipped" in load_model("diagnostic").predict(clipped)["status"][0]
    assert len(Preprocessing(100, ["II", "V5"], guard=True)(clipped).signals)


@pytest.mark.parametrize(("step", "seconds"), [(0.001, 1), (0.005, 1), (0.01, 10), (0.04, 10)])
def test_copies_of_one_beat_and_a_coarse_recorder_are_not_clipped(step, seconds, normal):
    signal = normal.crop(0, seconds).signal.repeat(1, 10 // seconds)
    assert not is_clipped((signal[None] / step).round() * step, normal.fs)


def test_a_lead_that_may_show_a_right_axis_is_not_turned(data):
    table = pd.read_csv(data / "ptb-xl/ptbxl_database.csv")
    chosen = table.query("strat_fold == 9 and heart_axis in ['RAD', 'ARAD', 'AXR'] or ecg_id == 2446")
    rows = load_model("diagnostic").predict(
        [data / f"ptb-xl/{name}.hea" for name in chosen["filename_lr"]], leads=["I"]
    )
    assert not any("was turned" in note for note in rows.get("note", []))
    refused = rows[rows["status"] != "ok"]
    assert refused["status"][refused["record"].str.contains("02446")].item().startswith("unclear polarity")
    assert len(refused) < len(rows) / 10
