"""Cross-validated wave bounds beside NeuroKit2, and QT on the drug-study strips.

Without a sweep, only the strips are measured.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import ecgtorch
from ecgtorch.beats.waves.delineation import T_END_METHODS
from ecgtorch.console import say
from ecgtorch.data import Annotated, ludb_records, qtdb_records
from ecgtorch.inference import BeatMarkingModel
from ecgtorch.metrics.events import BOUNDS, Matches, event_figures, match_waves, pooled

from common import run, show
from databases import require
from folds import Pairs, held_out
from speed_beats import neurokit_waves

NEUROKIT_NAMES = ("P_Onsets", "P_Offsets", "R_Onsets", "R_Offsets", "T_Onsets", "T_Peaks", "T_Offsets")
LARGE_ERROR_MS = 40
Cases = dict[str, list[dict[str, Matches]]]


def neurokit_table(signal: np.ndarray, fs: float, method: str = "dwt") -> pd.DataFrame:
    try:
        waves = neurokit_waves(signal, round(fs), method)
    except Exception:  # It finds no waves in that lead.
        return pd.DataFrame(columns=BOUNDS)
    return pd.DataFrame(
        {ours: pd.Series(waves[f"ECG_{theirs}"]) for ours, theirs in zip(BOUNDS, NEUROKIT_NAMES, strict=True)}
    )


def ludb_cases(model: BeatMarkingModel, item: Annotated) -> Cases:
    signals, fs, true = (
        dict(zip(item.record.leads, item.record.signal.numpy(), strict=True)),
        item.record.fs,
        item.waves,
    )
    own = {lead: match_waves(model.mark(signal, fs), true[lead], fs) for lead, signal in signals.items()}
    return {
        "lead II": [own["II"]],
        "lead II, network alone": [match_waves(model.using(t_end="network").mark(signals["II"], fs), true["II"], fs)],
        "every lead alone": list(own.values()),
        "12 leads, marks of II": [match_waves(model.mark(item.record.signal, fs), true["II"], fs)],
        "NeuroKit2, lead II": [match_waves(neurokit_table(signals["II"], fs), true["II"], fs)],
    }


def marked_part(item: Annotated) -> Annotated:
    """A record of the QT Database from 10 s before its first marked beat to 10 s after its last."""
    record, true = item.record, item.waves[item.record.leads[0]]
    first = max(int(true["r"].min() / record.fs) - 10, 0)
    part = record.crop(first, true["r"].max() / record.fs + 10)
    return Annotated(part, item.subject, item.beats[:0], dict.fromkeys(record.leads, true - first * record.fs))


def qtdb_cases(model: BeatMarkingModel, item: Annotated) -> Cases:
    signal, fs, true = item.record.signal, item.record.fs, item.waves[item.record.leads[0]]
    return {
        "first lead": [match_waves(model.mark(signal[0], fs), true, fs)],
        "both leads": [match_waves(model.mark(signal, fs), true, fs)],
        "NeuroKit2, first lead": [match_waves(neurokit_table(signal[0].numpy(), fs), true, fs)],
    }


def wave_rows(records: list[Cases], share: str) -> list[dict]:
    rows = []
    for name in records[0]:
        figures = {x: event_figures([pooled([lead[x] for lead in cases[name]]) for cases in records]) for x in BOUNDS}
        rows.append({"case": name} | {x: f"{100 * y[share]:.2f} % / {y['sd_ms']:.1f}" for x, y in figures.items()})
    return rows


def warning_figures(table: pd.DataFrame, error: pd.Series) -> dict:
    is_warned = table.reindex(columns=["note"])["note"].astype(str).str.contains("check the end of the T wave")
    is_large = error.abs() > LARGE_ERROR_MS
    return {
        "records": error.count(),
        "mean error ms": error.abs().mean(),
        "bias ms": error.mean(),
        "within 2 uncertainties": (error.abs() <= 2 * table["qt_uncertainty_ms"]).sum(),
        "warned": is_warned.sum(),
        f"over {LARGE_ERROR_MS} ms": is_large.sum(),
        "of those, unwarned": (is_large & ~is_warned).sum(),
    }


def record_qt(pairs: Pairs, lead: int) -> dict:
    table = pd.concat([model.predict(item.record.select(item.record.leads[lead])) for model, item in pairs])
    marks = [(item.waves[item.record.leads[lead]], item.record.fs) for _, item in pairs]
    table["true"] = [1000 * (waves["t_off"] - waves["qrs_on"]).median() / fs for waves, fs in marks]
    table = table.dropna(subset=["true", "qt_ms"]).reset_index()
    return warning_figures(table, table["qt_ms"] - table["true"])


def delineation(sweep: str) -> None:
    ludb = held_out(sweep, ludb_records(require("ludb")))
    show("LUDB: F1 / error SD in ms", wave_rows([ludb_cases(*pair) for pair in ludb], "f1"))
    onsets = pd.concat(waves.dropna(subset="r")["qrs_on"] for _, item in ludb for waves in item.waves.values())
    say(f"{onsets.isna().sum()} of {len(onsets)} complexes have no marked onset; one found there counts as false.")
    qtdb = [(model, marked_part(item)) for model, item in held_out(sweep, qtdb_records(require("qtdb")))]
    show("QT Database: found / error SD in ms", wave_rows([qtdb_cases(*pair) for pair in qtdb], "sensitivity"))
    rows = [{"data": "LUDB, II"} | record_qt(ludb, 1), {"data": "QT Database, first lead"} | record_qt(qtdb, 0)]
    show("Each record's median QT", rows)


def drug_study() -> pd.DataFrame:
    folder = require("ecgrdvq/strips")
    strips = pd.read_csv(folder.with_suffix(".csv"))
    drugs = strips["drug"].map({"P": "placebo", "Q": "quinidine"})
    known = [(folder / name, drug, qt) for name, drug, qt in zip(strips["file"], drugs, strips["QT"], strict=True)]
    known += [(path, "dofetilide", float(path.stem[2:])) for path in sorted(require("ecgrdvq/series").glob("*.csv"))]
    return pd.DataFrame(known, columns=["path", "drug", "qt_ms"])


def drug_strips() -> None:
    truth, rows = drug_study(), []
    for method in T_END_METHODS:
        found = ecgtorch.load_model("delineator").predict(list(truth["path"]), t_end=method)
        for drug, own in found.groupby(truth["drug"]):
            error = own["qt_ms"] - truth["qt_ms"][own.index]
            rows.append({"t_end": method, "drug": drug} | warning_figures(own, error) | {"worst": error.abs().max()})
    show("QT of the shipped delineator against the drug study's", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("delineators", nargs="?", help="the sweep of experiment=delineator")
    sweep = parser.parse_args().delineators
    warnings.simplefilter("ignore")
    run(*([partial(delineation, sweep)] if sweep else []), drug_strips)


if __name__ == "__main__":
    main()
