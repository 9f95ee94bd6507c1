import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import norm
from sklearn.metrics import brier_score_loss, mean_absolute_error, roc_auc_score

from ecgtorch import EcgError
from ecgtorch.evaluation import Predictions, compare
from ecgtorch.evaluation.groups import groups_by
from ecgtorch.evaluation.predictions import record_keys


def tables(count=400, share=0.4, seed=0, gaps=(1.0, 1.3)):
    """Two models whose errors are correlated. Their true AUCs are norm.cdf(gap / √2)."""
    rng = np.random.default_rng(seed)
    truth, shared = np.arange(count) < share * count, rng.normal(size=count)
    about = {
        "record": [f"r{n}" for n in range(count)],
        "subject": [f"s{n}" for n in range(count)],
        "x_true": 1.0 * truth,
    }
    scores = (expit(gap * truth + 0.8 * shared + 0.6 * rng.normal(size=count)) for gap in gaps)
    return [pd.DataFrame(about | {"x": own}) for own in scores]


def compared(a, b, *options, **keywords):
    table = compare(Predictions("a", a), Predictions("b", b), *options, **keywords).table
    return table.set_index(["label", "group", "metric"]).sort_index()


def delong_error(truth, a, b):
    wins = [(x[truth][:, None] > x[~truth]).astype(float) for x in (a, b)]
    gains = wins[1] - wins[0]
    return np.sqrt(gains.mean(1).var(ddof=1) / truth.sum() + gains.mean(0).var(ddof=1) / (~truth).sum())


def test_the_figures_are_scikit_learns_and_the_interval_is_delongs_in_any_order_of_the_rows():
    a, b = tables()
    table, truth = compared(a, b.sample(frac=1, random_state=0)), a["x_true"].to_numpy(bool)
    row = table.loc["x", "all", "auc"]
    assert (row.a, row.b) == pytest.approx([roc_auc_score(truth, x["x"]) for x in (a, b)])
    assert row.difference == pytest.approx(row.b - row.a)
    assert row.high - row.low == pytest.approx(
        2 * 1.96 * delong_error(truth, a["x"].to_numpy(), b["x"].to_numpy()), 0.1
    )
    assert table.loc["x", "all", "brier"].b == pytest.approx(brier_score_loss(truth, b["x"]))
    assert "sensitivity" not in table.index.get_level_values("metric")


def test_copies_of_a_subjects_record_do_not_narrow_the_interval():
    a, b = tables(100)
    copies = [pd.concat([x.assign(record=x["record"] + f"_{n}") for n in range(5)]) for x in (a, b)]
    once, often = (compared(*pair).loc["x", "all", "auc"] for pair in ((a, b), copies))
    assert (often.low, often.high) == pytest.approx((once.low, once.high))


@pytest.mark.parametrize("positives", [6, 30])
def test_the_interval_holds_the_true_difference_about_as_often_as_it_says(positives):
    true = norm.cdf(1.3 / np.sqrt(2)) - norm.cdf(1 / np.sqrt(2))
    rows = [compared(*tables(60, positives / 60, seed)).loc["x", "all", "auc"] for seed in range(60)]
    assert np.mean([row.low <= true <= row.high for row in rows]) >= 0.88


def test_too_few_subjects_get_no_interval_and_a_model_equals_itself():
    a, b = tables(40, 0.1)
    assert np.isnan(compared(a, b).loc["x", "all", "auc"].low)
    a, _ = tables()
    assert (compared(a, a)[["difference", "low", "high"]] == 0).all(axis=None)


def test_values_and_times_to_an_event_are_compared_by_their_own_figures():
    a, b = (x.assign(x=logit(x["x"]), x_true=x["x_true"] * 1.2) for x in tables())
    assert compared(a, b).loc["x", "all", "mae"].b == pytest.approx(mean_absolute_error(b["x_true"], b["x"]))
    # All events come at once, and before the others' follow-up ends, which makes the C-index an AUC.
    a, b = tables()
    index = compared(*(x.assign(x_time=2 - x["x_true"]) for x in (a, b))).loc["x", "all", "c_index"]
    area = compared(a, b).loc["x", "all", "auc"]
    assert index.difference == pytest.approx(area.difference) and index.low == pytest.approx(area.low, abs=0.01)


def test_each_group_is_what_its_records_alone_give():
    a, b = tables()
    a = a.assign(age=np.arange(400) * 7 % 80, site=np.where(np.arange(400) % 3, "north", "North"))
    table, is_old = compared(a, b, ["age:40", "site"]), a["age"] >= 40
    assert set(table.index.get_level_values("group")) == {"all", "age<40", "age>=40", "site=North"}
    assert table.loc["x", "age>=40", "auc"].b == pytest.approx(roc_auc_score(b["x_true"][is_old], b["x"][is_old]))


@pytest.mark.parametrize(
    ("spec", "values", "sizes"),
    [
        (
            "n",
            np.r_[np.arange(100.0), np.nan],
            {"n<25": 25, "25<=n<50": 25, "50<=n<75": 25, "n>=75": 25, "n unknown": 1},
        ),
        ("n", np.array([0.0, 1, 1]), {"n=0": 1, "n=1": 2}),
        ("n:each", np.arange(10.0), {f"n={x}": 1 for x in range(10)}),
        ("n", np.array(["f", "", "m", "F"], object), {"n=f": 2, "n=m": 1, "n unknown": 1}),
    ],
)
def test_groups_hold_every_record_once(spec, values, sizes):
    groups = groups_by([spec], lambda name: values)
    assert {name.casefold(): mask.sum() for name, mask in groups.items()} == sizes


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda b: b[1:], "different records: a has 400, b has 399.*Only a has r0"),
        (lambda b: b.assign(x_true=1 - b["x_true"]), "different labels: x differs in 400 records"),
        (lambda b: pd.concat([b, b[:1]]), "lists r0 twice"),
        (lambda b: b.rename(columns={"x": "y"}), "share no label"),
    ],
)
def test_sides_that_do_not_match_are_refused(change, cause):
    a, b = tables()
    with pytest.raises(EcgError, match=cause):
        compared(a, change(b))


def test_shared_records_and_those_with_results_can_be_compared():
    a, b = tables()
    assert compared(a, b[1:], shared=True)["count"].max() == 399
    assert compared(a, b.drop(columns="x_true").assign(x=b["x"].where(b.index > 1)))["count"].max() == 398


def test_records_are_known_again_from_another_folder():
    keys = record_keys(["/d/one/a.hea", "/d/two/a.hea"], ["..\\one\\a", "..\\two\\a"])
    assert keys == [["one/a", "two/a"]] * 2


def test_a_tables_header_may_be_in_any_case(tmp_path):
    a, b = tables()
    a.rename(columns={"record": "Record", "x": "X", "x_true": "x_TRUE"}).to_csv(tmp_path / "a.csv", index=False)
    found = compare(Predictions.read(tmp_path / "a.csv"), Predictions("b", b.drop(columns="x_true"))).table
    assert found.set_index("metric").loc["auc", "a"] == pytest.approx(roc_auc_score(a["x_true"], a["x"]))


@pytest.mark.parametrize(("mended", "is_proof"), [(1, False), (2, False), (3, False), (8, True)])
def test_a_few_subjects_in_which_the_models_differ_prove_nothing(mended, is_proof):
    """The sign test gives these a chance of 1, 0.5, 0.25 and 0.008."""
    a, _ = tables()
    a["x"] = (0.2 + 0.6 * a["x_true"]).mask(a.index < 20, 0.1)
    b = a.assign(x=a["x"].mask(a.index < mended, 0.8))
    row = compared(a, b).loc["x", "all", "auc"]
    assert row.difference > 0 and (row.low > 0) == is_proof


def test_labels_that_differ_in_case_match_whichever_side_has_the_truth():
    a, b = tables()
    found = compared(a.drop(columns="x_true").rename(columns={"x": "X"}), b)
    assert found.loc["X", "all", "auc"].a == pytest.approx(roc_auc_score(a["x_true"], a["x"]))
