"""Cross-validated beats and wave bounds beside sleepecg and NeuroKit2, and QT on the drug-study strips.

Each sweep is the output_dir of: ecgtorch train --multirun experiment=... data.fold=0,1,2
Without them, only QT is measured.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import neurokit2
import numpy as np
import pandas as pd
import sleepecg

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.data import Annotated, ludb_records, mitdb_records
from ecgtorch.data.annotated import recorded_noise
from ecgtorch.data.identity import record_hash
from ecgtorch.metrics.events import BOUNDS, Matches, event_figures, match_events, match_waves, pooled
from ecgtorch.report.style import save_figure, styled_figure
from ecgtorch.workflows.console import say

from common import run, show
from databases import require
from speed_beats import neurokit_waves

FOLDS = 3
PEERS: dict[str, Callable] = {
    "sleepecg": sleepecg.detect_heartbeats,
    "NeuroKit2": lambda x, fs: neurokit2.ecg_findpeaks(neurokit2.ecg_clean(x, fs), fs)["ECG_R_Peaks"],
}
NEUROKIT_NAMES = ("P_Onsets", "P_Offsets", "R_Onsets", "R_Offsets", "T_Onsets", "T_Peaks", "T_Offsets")


def held_out(sweep: str, items: list[Annotated]) -> list[tuple[Callable, Annotated]]:
    """Each record with the model that did not train on its subject."""
    models = [ecgtorch.load_model(Path(sweep, str(fold))) for fold in range(FOLDS)]
    subjects = list(dict.fromkeys(item.subject for item in items))
    pairs = []
    for item in items:
        model = models[subjects.index(item.subject) % FOLDS]
        if record_hash(item.record) in model.bundle.seen["train"]["records"]:
            raise EcgError(f"{sweep}: trained on {item.record.name}; train and score with the same ECGTORCH_DATA")
        pairs.append((model.mark, item))
    return pairs


def beat_figures(pairs: list[tuple[Callable, Annotated]], snr: float | None = None) -> dict[str, dict]:
    """With noise: the first 5 minutes, plus equal parts of the three noises, from the halves that did not train."""
    noises = [record.signal[0].double().numpy() for record in recorded_noise(None, "test").values()]
    noise, matches = sum((row - row.mean()) / row.std() for row in noises) / 3**0.5, {}
    for number, (mark, item) in enumerate(pairs):
        x, true = item.record.signal[0].double().numpy(), item.beats["r"]
        if snr is not None:
            x, true = x[:108_000], true[true < 108_000]
            x = x + np.roll(noise, 9000 * number)[: len(x)] * x.std() / 10 ** (snr / 20)
        found = {"ecgtorch": mark(x, 360)["r"]} | {name: detect(x, 360) for name, detect in PEERS.items()}
        for name, beats in found.items():
            matches.setdefault(name, {}).setdefault(item.subject, []).append(match_events(beats, true, 360))
    # The interval resamples subjects, and one subject has two records.
    return {name: event_figures(list(map(pooled, by_subject.values()))) for name, by_subject in matches.items()}


def neurokit_table(signal: np.ndarray, fs: float) -> pd.DataFrame:
    try:
        waves = neurokit_waves(signal, round(fs))
    except Exception:  # It finds no waves in that lead.
        return pd.DataFrame(columns=BOUNDS)
    return pd.DataFrame(
        {ours: pd.Series(waves[f"ECG_{theirs}"]) for ours, theirs in zip(BOUNDS, NEUROKIT_NAMES, strict=True)}
    )


def wave_rows(pairs: list[tuple[Callable, Annotated]]) -> list[dict]:
    matches: dict[str, list[list[dict[str, Matches]]]] = {}
    for mark, item in pairs:
        signals, fs = dict(zip(item.record.leads, item.record.signal.numpy(), strict=True)), item.record.fs
        own = {lead: match_waves(mark(signal, fs), item.waves[lead], fs) for lead, signal in signals.items()}
        cases = {
            "lead II": [own["II"]],
            "every lead alone": list(own.values()),
            "12 leads, marks of II": [match_waves(mark(item.record.signal, fs), item.waves["II"], fs)],
            "NeuroKit2, lead II": [match_waves(neurokit_table(signals["II"], fs), item.waves["II"], fs)],
        }
        for name, leads in cases.items():
            matches.setdefault(name, []).append(leads)
    return [
        {"case": name}
        | {
            bound: "{:.2f} % / {:.1f}".format(100 * figures["f1"], figures["sd_ms"])
            for bound in BOUNDS
            for figures in [event_figures([pooled([lead[bound] for lead in leads]) for leads in records])]
        }
        for name, records in matches.items()
    ]


def qt() -> None:
    folder = require("ecgrdvq/strips")
    table = pd.read_csv(folder.with_suffix(".csv"))
    found = ecgtorch.load_model("delineator").predict([folder / name for name in table["file"]])
    error = found["qt_ms"] - table["QT"]
    groups = {"all": error, "placebo": error[table["drug"] == "P"], "quinidine": error[table["drug"] == "Q"]}
    rows = (
        {"strips": k, "count": x.count(), "MAE ms": x.abs().mean(), "median ms": x.abs().median(), "bias ms": x.mean()}
        for k, x in groups.items()
    )
    show("QT of the shipped delineator against the drug study's", rows)


def detection(sweep: str, figure_path: str | None) -> None:
    require("nstdb")
    pairs, keys = held_out(sweep, mitdb_records(require("mitdb"))), ("count", "missed", "false")
    rows = (
        {"detector": k, "F1 %": 100 * x["f1"], "interval": np.round(x["f1_interval"], 4)}
        | {key: x[key] for key in keys}
        for k, x in beat_figures(pairs).items()
    )
    show("MIT-BIH, first channel", rows)
    curve = [
        {"SNR dB": snr} | {k: 100 * x["f1"] for k, x in beat_figures(pairs, snr).items()} for snr in (12, 6, 0, -6, -12)
    ]
    show("F1 % against recorded noise", curve)
    if figure_path:
        with styled_figure() as figure:
            ax = pd.DataFrame(curve).plot(x="SNR dB", ax=figure.subplots(), style=["o-", "s--", "^:"])
            ax.set(xlabel="Signal to noise (dB)", ylabel="F1 (%)")
            save_figure(figure, figure_path)


def delineation(sweep: str) -> None:
    items = ludb_records(require("ludb"))
    show("LUDB: F1 / error SD in ms", wave_rows(held_out(sweep, items)))
    onsets = pd.concat(waves.dropna(subset="r")["qrs_on"] for item in items for waves in item.waves.values())
    say(f"{onsets.isna().sum()} of {len(onsets)} complexes have no marked onset; one found there counts as false.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("detectors", nargs="?", help="the sweep of experiment=detector")
    parser.add_argument("delineators", nargs="?", help="the sweep of experiment=delineator")
    parser.add_argument("figure", nargs="?", help="a .png file for F1 against noise")
    arguments, parts = parser.parse_args(), []
    if arguments.detectors:
        parts.append(partial(detection, arguments.detectors, arguments.figure))
    if arguments.delineators:
        parts.append(partial(delineation, arguments.delineators))
    warnings.simplefilter("ignore")
    run(*parts, qt)


if __name__ == "__main__":
    main()
