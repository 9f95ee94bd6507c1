"""Cross-validated beats and wave bounds beside sleepecg and NeuroKit2, and QT on the drug-study strips.

python benchmarks/quality_beats.py DETECTOR_SWEEP DELINEATOR_SWEEP [NOISE_FIGURE.png]

Each sweep is the output_dir of: ecgtorch train --multirun experiment=... data.fold=0,1,2
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import neurokit2
import numpy as np
import pandas as pd
import sleepecg

import ecgtorch
from ecgtorch.data import Annotated, ludb_records, mitdb_records
from ecgtorch.data.annotated import recorded_noise
from ecgtorch.metrics.events import BOUNDS, Matches, event_figures, match_events, match_waves, pooled
from ecgtorch.report.style import save_figure, styled_figure

from common import database, show
from speed_beats import neurokit_waves

FOLDS = 3
PEERS: dict[str, Callable] = {
    "sleepecg": sleepecg.detect_heartbeats,
    "NeuroKit2": lambda x, fs: neurokit2.ecg_findpeaks(neurokit2.ecg_clean(x, fs), fs)["ECG_R_Peaks"],
}
NEUROKIT_NAMES = ("P_Onsets", "P_Offsets", "R_Onsets", "R_Offsets", "T_Onsets", "T_Peaks", "T_Offsets")


def held_out(sweep: str, items: list[Annotated]) -> list[tuple[Callable, Annotated]]:
    """Each record with the model that did not train on it."""
    models = [ecgtorch.load_model(Path(sweep, str(fold))) for fold in range(FOLDS)]
    subjects = list(dict.fromkeys(item.subject for item in items))
    return [(models[subjects.index(item.subject) % FOLDS].mark, item) for item in items]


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
            matches.setdefault(name, []).append(match_events(beats, true, 360))
    return {name: event_figures(own) for name, own in matches.items()}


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


def qt_rows() -> list[dict]:
    table = pd.read_csv(database("ecgrdvq") / "strips.csv")
    found = ecgtorch.load_model("delineator").predict([database("ecgrdvq") / "strips" / name for name in table["file"]])
    error = found["qt_ms"] - table["QT"]
    groups = {"all": error, "placebo": error[table["drug"] == "P"], "quinidine": error[table["drug"] == "Q"]}
    return [
        {"strips": k, "count": len(x), "MAE ms": x.abs().mean(), "median ms": x.abs().median(), "bias ms": x.mean()}
        for k, x in groups.items()
    ]


def main(detectors: str, delineators: str, figure_path: str | None = None) -> None:
    warnings.simplefilter("ignore")
    pairs, keys = held_out(detectors, mitdb_records()), ("count", "missed", "false")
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
    show("LUDB: F1 / error SD in ms", wave_rows(held_out(delineators, ludb_records())))
    show("QT of the shipped delineator against the drug study's", qt_rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
