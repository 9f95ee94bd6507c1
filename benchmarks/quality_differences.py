"""Whether the screening page names the part of the beat that a record's diagnosis is about, on PTB-XL fold 9.

With --fit, it instead measures anew how far normal beats of the training folds lie from their templates.
"""

import argparse
import ast

import numpy as np
import pandas as pd

import ecgtorch
from ecgtorch.inference.explaining.comparison import BeatComparison, compare_beats
from ecgtorch.inference.explaining.differences import MEASURES, SPREADS, changes_between

from common import run, show, usable
from databases import require

INFERIOR, ANTERIOR = ("II", "III", "aVF"), ("V1", "V2", "V3", "V4")
# A statement counts from this likelihood on.
LIKELY = 50
# Each group's statements, the superclass to which its records are limited, and the right parts and leads.
GROUPS = {
    "Right bundle branch block": (["CRBBB"], None, ["QRS"], ()),
    "Left bundle branch block": (["CLBBB"], None, ["QRS"], ()),
    "Left anterior fascicular block": (["LAFB"], "CD", ["QRS"], ()),
    "Incomplete right bundle branch block": (["IRBBB"], "CD", ["QRS"], ()),
    "First-degree AV block": (["1AVB"], "CD", ["P"], ()),
    "Inferior infarction": (["IMI", "ILMI", "IPLMI", "IPMI"], "MI", ["QRS"], INFERIOR),
    "Anterior infarction": (["ASMI", "AMI", "ALMI"], "MI", ["QRS"], ANTERIOR),
    "Ischemic ST-T changes": (["ISC_", "ISCAL", "ISCAS", "ISCAN", "ISCLA", "ISCIN", "ISCIL"], "STTC", ["ST", "T"], ()),
    "Other ST-T changes": (["NDT", "NST_", "DIG", "LNGQT", "EL", "ANEUR"], "STTC", ["ST", "T"], ()),
}


def records() -> pd.DataFrame:
    folder = require("ptb-xl/records100").parent
    table = pd.read_csv(folder / "ptbxl_database.csv")
    classes = pd.read_csv(folder / "scp_statements.csv", index_col=0)["diagnostic_class"].dropna()
    codes = table["scp_codes"].map(ast.literal_eval)
    return table.assign(
        path=[folder / name for name in table["filename_lr"]],
        likely=[{code for code, likelihood in own.items() if likelihood >= LIKELY} for own in codes],
        classes=[{classes[code] for code in own if code in classes} for own in codes],
    )


def compared(table: pd.DataFrame) -> list[BeatComparison]:
    screener = ecgtorch.load_model("css-screen")

    def compare(path: str) -> BeatComparison:
        record = ecgtorch.read(path)
        return compare_beats(screener, screener.explain(record), record)

    return usable(compare, table["path"])


def fit() -> None:
    table = records()
    normal = table[(table["strat_fold"] <= 8) & (table["classes"] == {"NORM"})].drop_duplicates("patient_id")[::3]
    changes = pd.concat(changes_between(x.own, x.other) for x in compared(normal))[list(MEASURES)]
    spreads = {sign: (sign * changes).groupby(level=0, sort=False).quantile(0.975) for sign in (1, -1)}
    pd.concat(spreads, names=["sign", "lead"]).round(3).add(0.0).to_csv(SPREADS, lineterminator="\n")
    show(f"Wrote {SPREADS}", [{"normal records": len(normal)}])


def score() -> None:
    fold, rows = records().query("strat_fold == 9"), []
    for name, (codes, alone, parts, leads) in GROUPS.items():
        own = fold[fold["likely"].map(set(codes).intersection).map(bool)]
        found = compared(own if alone is None else own[own["classes"] == {alone}])
        rights = [[x for x in comparison.named if x.part in parts] for comparison in found]
        is_first = [
            bool(right) and right[0] == comparison.named[0] for right, comparison in zip(rights, found, strict=True)
        ]
        in_leads = [any(x.leads[0] in leads for x in right) for right in rights]
        shares = {
            "first %": is_first,
            "named %": list(map(bool, rights)),
            "in its leads %": in_leads if leads else [np.nan],
        }
        rows.append({"diagnosis": name, "records": len(found)} | {key: 100 * np.mean(x) for key, x in shares.items()})
    show("Fold 9: how often the right part comes first, and is among those that are named", rows)
    normal = compared(fold[fold["classes"] == {"NORM"}])
    share = 100 * np.mean([any(map(x.stands_out, x.named)) for x in normal])
    show("Normal records", [{"records": len(normal), "with a difference that is not called small %": share}])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true", help=f"write {SPREADS.name} anew")
    run(fit if parser.parse_args().fit else score)
