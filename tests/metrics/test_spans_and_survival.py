import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ecgtorch.metrics.spans import count_spans, overlaps, union, without
from ecgtorch.metrics.survival import c_index, cox_line, survival_metrics
from ecgtorch.targets import Survival

SPANS = st.lists(st.tuples(st.integers(0, 40), st.integers(1, 9)), max_size=6).map(
    lambda rows: np.array([(start, start + length) for start, length in rows], float).reshape(-1, 2)
)


def seconds_of(spans):
    return {second for start, end in spans.astype(int) for second in range(start, end)}


@given(SPANS, SPANS, SPANS)
def test_seconds_agree_with_sets(found, true, unknown):
    a, b, hidden = map(seconds_of, (found, true, unknown))
    assert seconds_of(union(found)) == a and seconds_of(without(union(found), union(true))) == a - b
    assert overlaps(union(found), union(true)).sum() == len(a & b)
    counts = count_spans(union(found), union(true), union(unknown), 60)
    wanted = [len(b - hidden), len(a - hidden), len(a & b - hidden), 60 - len(hidden)]
    assert [counts[name] for name in ("true_s", "found_s", "shared_s", "scored_s")] == wanted


def test_episodes_match_by_any_overlap_and_bounds_one_to_one():
    true, found = np.array([[0, 10], [20, 30], [40, 50]]), np.array([[1, 12], [20, 22], [28, 29], [60, 61], [70, 75]])
    counts = count_spans(found, true, np.array([[69, 80]]), 100)
    assert [counts[name] for name in ("true", "detected", "found", "confirmed", "paired")] == [3, 2, 4, 3, 1]
    assert (counts["start_ms"], counts["end_ms"]) == (1000, 2000)


def cohort(count, seed=0, step=1e-9):
    rng = np.random.default_rng(seed)
    risks = rng.normal(size=count)
    event, censoring = (np.ceil(rng.exponential(x, count) / step) * step for x in (np.exp(-risks), 2))
    return np.where(event <= censoring, event, -censoring), risks


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("step", [1e-9, 0.25])
def test_the_c_index_and_the_loss_agree_with_torchsurv(step):
    from torchsurv.loss.cox import neg_partial_log_likelihood
    from torchsurv.metrics.cindex import ConcordanceIndex

    times, risks = (torch.tensor(x) for x in cohort(1200, step=step))
    risks = risks.round(decimals=1)
    assert c_index(times.numpy(), risks.numpy()) == pytest.approx(
        float(ConcordanceIndex()(risks, times > 0, times.abs()))
    )
    theirs = neg_partial_log_likelihood(risks, times > 0, times.abs(), "breslow", "sum")
    assert float(Survival.losses["cox"](risks[:, None], times[:, None]).sum()) == pytest.approx(float(theirs), rel=1e-4)


def test_an_unknown_time_changes_no_loss():
    outputs, times = torch.randn(4, 1, dtype=torch.float64, requires_grad=True), torch.tensor([[2.0], [-3], [1], [0]])
    losses = Survival.losses["cox"]
    torch.testing.assert_close(losses(outputs, times)[:3], losses(outputs[:3], times[:3]))
    assert torch.autograd.gradcheck(losses, (outputs, times))


def test_the_calibration_finds_the_true_hazard():
    times, risks = cohort(20_000)
    slope, intercept = cox_line(times, 3 * risks + 5, 0.5)
    assert slope == pytest.approx(1 / 3, rel=0.03) and 5 * slope + intercept == pytest.approx(np.log(0.5), abs=0.04)


def test_the_interval_of_the_c_index_is_as_wide_as_it_varies():
    results = [survival_metrics(*cohort(300, seed), np.arange(300)) for seed in range(40)]
    spread = np.std([x["c_index"] for x in results])
    assert np.mean([np.diff(x["c_index_interval"]) for x in results]) == pytest.approx(2 * 1.96 * spread, rel=0.25)
