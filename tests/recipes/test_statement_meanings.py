import math
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from ecgtorch import load_model
from ecgtorch.io import STANDARD_LEADS
from ecgtorch.recipes.statements.meanings import by_meaning

CODES = load_model("statements").labels
LEVELS = {"r": 1.0, "s": 0.3, "t": 0.25, "t_share": 0.2}
TIMES = {"rr": 0.85, "mean_rr": 0.85, "largest_rr_change": 0.02, "p_share": 1, "pr": 0.16, "qrs": 0.09, "qtc": 0.41}


@pytest.mark.parametrize(
    ("listed", "measured", "expected"),
    [
        ("NORM SR", {}, dict.fromkeys(CODES, 0) | {"NORM": 1, "SR": 1}),
        ("SR", {"mean_rr": 1.2}, {"SR": 0, "SBRAD": 1}),
        ("SR", {"mean_rr": 1.0}, {"SR": math.nan, "SBRAD": math.nan, "STACH": 0}),
        ("AFIB", {"mean_rr": 1.2}, {"SBRAD": 0, "AFIB": 1}),
        ("AFIB Vorhofflimmern/-flattern", {}, {"AFLT": math.nan, "AFIB": 1}),
        ("IMI", {"mean_rr": 1.2}, {"SBRAD": math.nan, "QWAVE": math.nan}),
        ("ISCAL SR", {}, {"TAB_": 1, "NST_": math.nan, "INVT": 0}),
        ("LVH SR", {"t": -0.2}, {"TAB_": 1, "INVT": 1, "VCLVH": math.nan}),
        ("CLBBB SR", {"t": -0.2, "st": 0.3, "j": 0.3}, {"INVT": 0, "STE_": 0, "ABQRS": 1}),
        ("SR", {"st": 0.2, "j": 0.2}, {"STE_": 1, "STD_": 0}),
        ("STE_ LPR SR", {}, {"STE_": 1, "1AVB": 1}),
        ("SR", dict.fromkeys(("t", "st", "mean_rr"), math.nan), {"INVT": math.nan, "STD_": math.nan, "SR": math.nan}),
    ],
)
def test_a_statement_holds_where_it_is_listed_implied_or_measured_and_is_unknown_where_unclear(
    listed, measured, expected
):
    values = defaultdict(float, LEVELS | TIMES | measured)
    names = ("r", "s", "t", "t_share", "st", "j", "q_time", "p_end")
    per_lead = {name: pd.DataFrame(values[name], [0], STANDARD_LEADS) for name in names}
    overall = pd.DataFrame([{name: values[name] for name in TIMES}])
    labels = by_meaning(
        pd.DataFrame([{code: code in listed.split() for code in CODES}]), pd.Series([listed]), per_lead, overall
    )
    np.testing.assert_equal(labels.loc[0, list(expected)].to_dict(), expected)
