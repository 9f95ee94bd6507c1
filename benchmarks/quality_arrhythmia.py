"""The rhythms that monitor finds, cross-validated on three Holter databases; and on data that no fold trained on."""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import torch

import ecgtorch
from ecgtorch import Record
from ecgtorch.beats.rhythm.findings import rhythm_of
from ecgtorch.data import Annotated, mitdb_records, svdb_records, vfdb_records
from ecgtorch.data.databases.annotated import recorded_noise
from ecgtorch.data.databases.ptbxl import ptbxl_table
from ecgtorch.recipes.arrhythmia.meanings import rhythms_from_beats

from common import run, show
from databases import require
from folds import Pairs, held_out

FIBRILLATION, VENTRICULAR = ("VF", "VFL", "VFIB"), ("vf", "vt")
STEP = 0.25
LEADS = {"both": slice(None), "first": slice(1)}
STATEMENTS = ("AFIB", "AFLT", "PACE", "PSVT", "SVTAC", "2AVB", "3AVB")


def names_at(spans: list, seconds: float) -> np.ndarray:
    times = np.arange(0, seconds, STEP)
    names = np.full(len(times), "", object)
    for start, end, name in spans:
        names[(times >= start) & (times < end)] = name
    return names


def found_in(record: Record, model: object = "arrhythmia") -> pd.DataFrame:
    return ecgtorch.monitor(record, model="st-rule", rhythm_model=model).rhythms


def seconds_of(item: Annotated, found: pd.DataFrame) -> dict:
    """Where the beats alone are annotated, AF is ruled out only in steady stretches."""
    seconds, has_beats = item.record.duration, bool(len(item.beats))
    true = names_at(item.rhythms or rhythms_from_beats(item), seconds)
    called = names_at(found[["start_s", "end_s", "rhythm"]].to_numpy().tolist(), seconds)
    is_vf, is_ventricular = np.isin(true, FIBRILLATION), np.isin(called, VENTRICULAR)
    is_other = ~is_vf & (true != "VT")
    is_not_af = ~np.isin(true, ["AFIB", "AFL", "AFIB OR AFL", ""]) & has_beats
    masks = {"vf": is_vf, "vf found": is_vf & is_ventricular, "vf named": is_vf & (called == "vf")}
    masks |= {"other": is_other, "false": is_other & is_ventricular, "false vf": is_other & (called == "vf")}
    masks |= {"false af": is_not_af & (called == "af"), "false paced": (true != "P") & (called == "paced")}
    for name, label in {"AFIB": "af", "SVTA": "svt", "P": "paced"}.items():
        masks |= {label: true == name, f"{label} found": (true == name) & (called == label)}
    masks |= {
        "vt": (true == "VT") & bool(item.rhythms),
        "vt found": (true == "VT") & bool(item.rhythms) & is_ventricular,
    }
    long = [(a, b) for a, b, name in item.rhythms if name in FIBRILLATION and min(b, seconds) - a > 10]
    hits = sum(is_ventricular[int(a / STEP) : int(min(b, seconds) / STEP)].any() for a, b in long)
    return {name: STEP * mask.sum() for name, mask in masks.items()} | {"episodes": len(long), "episodes found": hits}


def holter_rows(pairs: Pairs) -> Iterator[dict]:
    for name, leads in LEADS.items():
        rows = []
        for model, item in pairs:
            record = Record(item.record.signal[leads], item.record.fs, item.record.leads[leads])
            rows.append(seconds_of(item, found_in(record, model)) | {"is_vfdb": item.beats.empty})
        table = pd.DataFrame(rows, index=[item.subject for _, item in pairs])
        every, vfdb, others = (part.sum() for part in (table, table[table["is_vfdb"]], table[~table["is_vfdb"]]))
        shares = {f"{x} found %": 100 * every[f"{x} found"] / every[x] for x in ("vf", "vt", "af", "svt", "paced")}
        yield (
            {"leads": name}
            | shares
            | {
                "vf named %": 100 * every["vf named"] / every["vf"],
                "episodes": f"{every['episodes found']:.0f} of {every['episodes']:.0f}",
                "specificity %": 100 - 100 * every["false"] / every["other"],
                "in vfdb %": 100 - 100 * vfdb["false"] / vfdb["other"],
                "false vf outside vfdb, s": others["false vf"],
                "af predictivity %": 100 * every["af found"] / (every["af found"] + every["false af"]),
            }
        )
        worst = {x: table[x].nlargest(4).round().to_dict() for x in ("false", "false vf", "false af", "false paced")}
        show(
            f"{name}: the records with the most false seconds",
            [{"kind": x, "records": str(y)} for x, y in worst.items()],
        )


def with_motion(item: Annotated, noise: torch.Tensor, decibels: float) -> Record:
    """Ten minutes. As in the noise stress test, the signal's power is an eighth of its complexes' range squared."""
    record = item.record.crop(0, 600)
    complexes = torch.stack([record.signal[:, r - 18 : r + 18] for r in item.beats["r"][5:300]])
    sizes = (complexes.amax(-1) - complexes.amin(-1)).median(0).values / 8**0.5
    noise = noise[:, : record.signal.shape[-1]]
    noise = (noise - noise.mean(-1, keepdim=True)) / noise.std(-1, keepdim=True)
    return Record(record.signal + noise * sizes[:, None] * 10 ** (-decibels / 20), record.fs, record.leads)


def total_seconds(tables: list[pd.DataFrame]) -> dict:
    return pd.concat(tables).groupby("rhythm")["duration_s"].sum().round().to_dict()


def cross_validated(sweep: str) -> None:
    mitdb = mitdb_records(require("mitdb"))
    pairs = held_out(sweep, [*mitdb, *svdb_records(require("svdb")), *vfdb_records(require("vfdb"))])
    show("Holter records, by seconds", list(holter_rows(pairs)))
    noise = recorded_noise(require("nstdb"), "test")["electrode motion"].signal
    plain = [pair for pair in pairs[: len(mitdb)] if {name for *_, name in pair[1].rhythms} <= {"", "N", "B", "T"}]
    rows = [
        {"dB": level} | total_seconds([found_in(with_motion(item, noise, level), model) for model, item in plain])
        for level in (6, 0, -6)
    ]
    show(f"Seconds found in {len(plain)} records in sinus rhythm, with electrode motion", rows)


def unseen() -> None:
    records = [ecgtorch.read(path) for path in ecgtorch.io.find_records(require("ltstdb/stretches"))]
    hours = sum(record.duration for record in records) / 3600
    show(
        f"Seconds found in {hours:.0f} hours of the Long-Term ST Database",
        [total_seconds(list(map(found_in, records)))],
    )
    table = ptbxl_table(require("ptb-xl/records100").parent).query("fold == 9")
    notes = ecgtorch.load_model("diagnostic").predict(list(table["record"]))["note"].fillna("")
    found = pd.DataFrame([dict.fromkeys(filter(None, map(rhythm_of, x.split("; "))), 1) for x in notes], table.index)
    groups = {code: table[f"scp_{code}"] for code in STATEMENTS}
    groups["none of these"] = ~pd.DataFrame(groups).any(axis=1)
    groups["normal, and none"] = groups["none of these"] & table["normal"]
    rows = [{"report": name, "records": own.sum()} | found[own].count().to_dict() for name, own in groups.items()]
    show("What predict notes on fold 9 of PTB-XL", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sweep", nargs="?", help="the sweep of experiment=arrhythmia; without it, only the shipped model"
    )
    sweep = parser.parse_args().sweep
    run(*([partial(cross_validated, sweep)] if sweep else []), unseen)
