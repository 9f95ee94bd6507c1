import numpy as np
import pytest
import torch

from ecgtorch import EcgError, Record, detect_beats, load_model, read, simulate
from ecgtorch.beats import average_beats


def summary(record, **options):
    return load_model("delineator").predict(record, **options).iloc[0]


def test_a_few_p_waves_in_fibrillation_give_no_pr_interval(data):
    row = summary(data / "cinc2017/A00004.hea")
    assert np.isnan(row["pr_ms"]) and "no PR interval" in row["note"] and 300 < row["qt_ms"] < 480


def test_a_regular_rhythm_without_p_waves_gets_a_note():
    record, waves = simulate(20, leads=["II"], heart_rate=60)
    lead = record.signal[0]
    assert "PR" not in summary(record).get("note", "")
    for start, stop in waves[["p_on", "p_off"]].dropna().to_numpy(int) + np.array([-15, 15]):
        ends = lead[start - 8 : start].mean(), lead[stop : stop + 8].mean()
        lead[start:stop] = torch.linspace(*ends, stop - start) + 0.012 * torch.randn(stop - start)
    assert "PR" in summary(record)["note"]


@pytest.mark.parametrize(
    ("name", "start", "words"), [("207", 20, "ventricular flutter"), ("102", 0, "paced or unreadable")]
)
def test_flutter_and_pacing_get_a_note(data, name, start, words):
    assert words in summary(read(data / "mitdb" / name).crop(start, start + 60))["note"]


def test_a_wrong_rate_gets_a_note():
    signal = simulate(20, 500, leads=["II"], heart_rate=50).record.signal
    assert "implausible for a human" in summary(Record(signal, 1200, ["II"]), species="human")["note"]


def test_mistakes_are_named(record):
    with pytest.raises(EcgError, match=r"pass record\.signal"):
        detect_beats(record, 500)
    with pytest.raises(EcgError, match="t_end is for a delineator"):
        load_model("detector").predict(record, t_end="tangent")


def test_beats_are_averaged_from_arrays_as_from_tensors(record):
    beats = detect_beats(record.signal, 500)
    from_arrays = average_beats(record.signal.numpy(), beats.numpy(), 500, 0.2, 0.4)
    torch.testing.assert_close(from_arrays, average_beats(record.signal, beats, 500, 0.2, 0.4))


def test_a_heart_rate_that_is_not_that_of_the_rr_interval_says_why():
    even = simulate(20, leads=["II"], heart_rate=75).record
    assert "unevenly" not in summary(even).get("note", "")
    # Every fourth beat is dropped, so most intervals are short and some are twice as long.
    signal = even.signal.clone()
    for peak in detect_beats(signal, even.fs)[2:-1:4].tolist():
        signal[:, peak - 125 : peak + 225] = torch.linspace(signal[0, peak - 125], signal[0, peak + 225], 350)
    row = summary(Record(signal, even.fs, even.leads))
    assert row["heart_rate_bpm"] < 62 and 60_000 / row["rr_ms"] > 70
    assert f"mean RR interval of {60_000 / row['heart_rate_bpm']:.0f} ms" in row["note"]
    assert f"({row['rr_ms']:.0f} ms, or {60_000 / row['rr_ms']:.0f} per minute)" in row["note"]
