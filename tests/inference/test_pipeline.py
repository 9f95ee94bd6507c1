import numpy as np
import pytest
import torch

from ecgtorch import EcgError, Record, load_model, simulate
from ecgtorch.inference import BeatMarkingModel
from ecgtorch.io import STANDARD_LEADS
from ecgtorch.models import shipped_models
from ecgtorch.preprocessing import Preprocessing, Status

EACH = pytest.mark.parametrize("name", shipped_models())
SCORING = ["diagnostic", "ischemia-mlp", "css-screen", "shape-metric"]
# On a batch with bad rows, whose beats have no close bound, a beat classifier waits a second time.
WAITS = dict.fromkeys(["detector", "detector-1", "ischemia-monitor"], 1)
WAITS |= dict.fromkeys(["beat-types", "delineator", "rhythm", "statements"], 2)
FS = 250
NEED_A_RHYTHM = ("rhythm", "statements")


@pytest.fixture(scope="module")
def rows():
    """Signals of many lengths, good and bad."""
    cases = [
        (10, {}),
        (5.3, {"heart_rate": 110}),
        (23.7, {"heart_rate": 150, "ectopics": 0.1}),
        (10.6, {"noise": 0.05}),
    ]
    signals = [simulate(seconds, FS, subject=n, **x).record.signal for n, (seconds, x) in enumerate(cases)]
    signals[3][:, 900:1000] = signals[3][4, -30:] = torch.nan
    return [*signals, torch.zeros(12, 2000), signals[0][:, :50], signals[0][:, :0]]


def batch_of(rows, padding):
    longest = max(row.shape[-1] for row in rows) + 3
    padded = [torch.nn.functional.pad(row, (0, longest - row.shape[-1]), value=padding) for row in rows]
    return torch.stack(padded), [row.shape[-1] for row in rows]


# The values of a model of intervals run through time, and test_stitching.py has those.
@pytest.mark.parametrize("name", [name for name in shipped_models() if name != "arrhythmia"])
def test_a_row_depends_neither_on_its_neighbours_nor_on_its_padding_and_equals_predict(name, rows):
    model = load_model(name)
    pipeline = model.pipeline(FS, STANDARD_LEADS)
    with torch.no_grad():
        values, status = pipeline(*batch_of(rows, 1e6))
        alone = [torch.cat(parts) for parts in zip(*(pipeline(row[None]) for row in rows), strict=True)]
    assert values.dtype == torch.float32 and values.shape == (len(rows), len(pipeline.columns))
    too_short = name in NEED_A_RHYTHM
    assert status.tolist() == alone[1].tolist() and status[:4].tolist() == [0, Status.TOO_SHORT * too_short, 0, 0]
    assert (
        status[4] in (Status.FLAT_LEAD, Status.TOO_SHORT if name == "rhythm" else Status.NO_BEATS)
        and status[5:].tolist() == [Status.TOO_SHORT] * 2
    )
    torch.testing.assert_close(values, alone[0], equal_nan=True, atol=1e-4, rtol=1e-4)
    table = model.predict([Record(row, FS, STANDARD_LEADS) for row in rows])
    np.testing.assert_allclose(table[pipeline.columns], values, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("name", ["detector", "delineator"])
def test_long_rows_are_cut_in_the_same_places_in_any_batch(name):
    rows = [simulate(seconds, 100, subject=2, leads=["II"]).record.signal for seconds in (260, 83, 167)]
    pipeline = load_model(name).pipeline(100, ["II"])
    torch.testing.assert_close(pipeline(*batch_of(rows, 0))[0], torch.cat([pipeline(row[None])[0] for row in rows]))


@pytest.mark.parametrize("name", SCORING)
def test_gradients_reach_every_good_row_and_no_padding_gap_or_refused_row(name, rows):
    signals, lengths = batch_of(rows, torch.nan)
    values, status = load_model(name).pipeline(FS, STANDARD_LEADS)(signals.requires_grad_(), lengths)
    values[status == 0].sum().backward()
    assert signals.grad.isfinite().all() and not signals.grad[signals.isnan()].any()
    assert signals.grad.flatten(1).any(-1).tolist() == (status == 0).tolist()


@pytest.mark.parametrize("name", SCORING)
def test_gradcheck_from_the_raw_signal(name):
    record = simulate(5, FS, ischemia=0.4).record
    pipeline = load_model(name).pipeline(FS, record.leads).double()
    signals, direction = record.signal[None].double(), torch.randn(1, 12, 5 * FS, dtype=torch.float64)
    step = torch.zeros(1, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: pipeline(signals + x * direction)[0], step, eps=1e-8, atol=1e-5)


def test_leads_are_matched_by_name_and_derived(record):
    model = load_model("css-screen")
    fewer = record.select(["v6", "V5", "V4", "V3", "V2", "V1", "aVF", "III"])
    whole, derived = (model.pipeline(500, x.leads)(x.signal[None])[0] for x in (record, fewer))
    torch.testing.assert_close(whole, derived, atol=1e-3, rtol=0)
    with pytest.raises(EcgError, match="no lead V1"):
        load_model("ischemia-mlp").pipeline(500, ["I", "II"])


def test_each_cause_has_its_code(record):
    gappy, unlike = record.signal.clone(), record.signal.clone()
    gappy[:, :2500] = torch.nan
    unlike[:, ::200] = torch.nan
    signals = torch.stack([gappy, 1000 * record.signal, 0.2 * torch.randn(12, 5000), unlike])
    strips, beats = (load_model(name).pipeline(500, record.leads)(signals)[1] for name in ("diagnostic", "css-screen"))
    assert strips.tolist() == [Status.TOO_MANY_GAPS, Status.NOT_MILLIVOLTS, Status.NO_BEATS, Status.OK]
    assert beats.tolist() == [Status.OK, Status.NOT_MILLIVOLTS, Status.NO_BEATS, Status.NO_CLEAN_BEAT]
    broken = load_model("ischemia-mlp")
    broken.network.centre.fill_(torch.nan)
    assert broken.predict(record)["status"][0] == "the model gives no finite result"


def test_wrong_arguments_are_named(record):
    model = load_model("diagnostic")
    pipeline = model.pipeline(500, record.leads)
    for call, cause in (
        (lambda: model.pipeline(None, record.leads), "fs must be"),
        (lambda: pipeline(record.signal), r"\(batch, 12 leads, time\), got \(12, 5000\)"),
        (lambda: pipeline(record.signal[None], [5001]), "lengths must be from 0 to 5000"),
        (lambda: pipeline(record.signal[None], None, record.signal), "no reference"),
        (lambda: model.embed(Record(1000 * record.signal, 500, record.leads)), "cannot be mV"),
    ):
        with pytest.raises(EcgError, match=cause):
            call()
    assert pipeline(torch.zeros(0, 12, 5000))[0].shape == (0, 7)


def test_changing_a_pipeline_leaves_its_model_alone(record):
    model = load_model("css-screen")
    before = model.predict(record)
    model.pipeline(500, record.leads).double().train()
    assert model.predict(record).equals(before)


def test_a_reference_beat_is_each_rows_own_unless_one_is_given(rows):
    settings = Preprocessing(100, ["II"], reference=True)
    records = [Record(row, FS, STANDARD_LEADS) for row in rows[:3]]
    stage, beats = settings.module(FS, STANDARD_LEADS), torch.stack([settings.reference_beat(x) for x in records])
    windows, times = Preprocessing(100, ["II"])(records[2])
    np.testing.assert_allclose(beats[2], np.median(windows[times <= times[0] + 10], 0), atol=1e-6)
    torch.testing.assert_close(stage(*batch_of(rows[:3], 0)).signals[:, 0, 1:], beats)
    torch.testing.assert_close(stage(*batch_of(rows[:3], 0), beats[1]).signals[:, 0, 1:], beats[[1, 1, 1]])


def test_the_last_strip_ends_where_the_record_does(rows):
    assert load_model("diagnostic").preprocessing(Record(rows[2], FS, STANDARD_LEADS)).times.tolist() == [0, 10, 13.7]


@EACH
def test_on_a_gpu_only_the_search_for_beats_waits_and_the_results_are_those_of_the_cpu(name, rows, on_gpu):
    signals, lengths = batch_of([rows[1], *rows[3:6]], 0)
    pipeline = load_model(name).pipeline(FS, STANDARD_LEADS)
    expected = pipeline(signals, lengths)
    with on_gpu() as counts:
        signals = signals.cuda().requires_grad_()
        pipeline.cuda()
        counts.reset()
        values, status = pipeline(signals, lengths)
        if name in SCORING:
            values.nan_to_num().sum().backward()
        assert (counts.syncs, counts.uploads) == (WAITS.get(name, 0), 0), counts.sync_sites
        torch.testing.assert_close((values.cpu(), status.cpu()), expected, equal_nan=True, atol=1e-4, rtol=1e-4)
        assert name not in SCORING or signals.grad.isfinite().all()


def test_a_pipeline_follows_its_input_to_the_device(record, gpu):
    model = load_model("ischemia-mlp")
    assert model.pipeline(500, record.leads)(record.signal[None].cuda())[0].is_cuda
    assert model.predict(record)["status"][0] == "ok"


@EACH
def test_wild_neighbours_get_a_status_and_change_nothing(name, rows):
    good = rows[0 if name in NEED_A_RHYTHM else 1]
    wild = [good * 1e30, good * 1e-30, good * torch.inf, good * torch.nan, good * (good > 0.5) * 3e38]
    pipeline = load_model(name).pipeline(FS, STANDARD_LEADS)
    with torch.no_grad():
        values, status = pipeline(torch.stack([*wild, good]))
        torch.testing.assert_close(values[-1], pipeline(good[None])[0][0], atol=1e-4, rtol=1e-4)
    assert status[2:4].all() and (isinstance(load_model(name), BeatMarkingModel) or status[:-1].all())
