"""Cross-validated beats beside sleepecg and NeuroKit2; the shipped detector on animals; and its judgement of noise.

Without a sweep, only the shipped detector is measured.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache, partial

import neurokit2
import numpy as np
import pandas as pd
import sleepecg

import ecgtorch
from ecgtorch.beats import guess_species
from ecgtorch.data import Annotated, mitdb_records
from ecgtorch.data.databases.annotated import recorded_noise
from ecgtorch.functional import resample
from ecgtorch.io import find_records, read_beats
from ecgtorch.metrics.events import event_figures, match_events, pooled
from ecgtorch.metrics.scores import roc_area
from ecgtorch.report.style import save_figure, styled_figure

from common import run, show
from databases import require
from folds import Pairs, held_out

PEERS: dict[str, Callable] = {
    "sleepecg": sleepecg.detect_heartbeats,
    "NeuroKit2": lambda x, fs: neurokit2.ecg_findpeaks(neurokit2.ecg_clean(x, fs), fs)["ECG_R_Peaks"],
}


@cache
def mixed_noise(fs: float) -> np.ndarray:
    """Equal parts of the three recorded noises, from the halves that did not train."""
    noises = [record.resample(fs).signal[0].double().numpy() for record in recorded_noise(None, "test").values()]
    return sum((row - row.mean()) / row.std() for row in noises) / 3**0.5


def first_channel(item: Annotated, number: int, snr: float | None) -> tuple[np.ndarray, pd.Series]:
    """With its beats. Given ``snr`` in dB, its first five minutes with noise, which differs with the ``number``."""
    x, fs, true = item.record.signal[0].double().numpy(), item.record.fs, item.beats["r"]
    if snr is None:
        return x, true
    x = x[: round(300 * fs)]
    noise = np.roll(mixed_noise(fs), round(25 * fs) * number)[: len(x)]
    return x + noise * x.std() / 10 ** (snr / 20), true[true < len(x)]


def beat_figures(pairs: Pairs, snr: float | None = None, tolerance: float = 0.15) -> dict[str, dict]:
    matches = {}
    for number, (model, item) in enumerate(pairs):
        x, true = first_channel(item, number, snr)
        found = {"ecgtorch": model.mark(x, 360)["r"]} | {name: detect(x, 360) for name, detect in PEERS.items()}
        for name, beats in found.items():
            match = match_events(beats, true, 360, tolerance=tolerance)
            matches.setdefault(name, {}).setdefault(item.subject, []).append(match)
    # The interval resamples subjects, and one subject has two records.
    return {name: event_figures(list(map(pooled, by_subject.values()))) for name, by_subject in matches.items()}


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
    show("The same at 0 dB, within 75 ms", [{k: 100 * x["f1"] for k, x in beat_figures(pairs, 0, 0.075).items()}])
    if figure_path:
        with styled_figure() as figure:
            ax = pd.DataFrame(curve).plot(x="SNR dB", ax=figure.subplots(), style=["o-", "s--", "^:"])
            ax.set(xlabel="Signal to noise (dB)", ylabel="F1 (%)")
            save_figure(figure, figure_path)


def real_animals() -> None:
    rows = []
    for marks in sorted(require("physiozoo").glob("*.qrs")):
        record, true = ecgtorch.read(marks.with_suffix(".hea"), units="mV"), read_beats(marks)["r"]
        row = {"record": marks.stem, "taken for": guess_species(record.signal, record.fs), "beats": len(true)}
        for method in ("learned", "wavelet"):
            found = ecgtorch.detect_beats(record.signal, record.fs, method)
            row[f"{method}, F1 %"] = 100 * event_figures([match_events(found, true, record.fs, tolerance=0.05)])["f1"]
        rows.append(row)
    show("PhysioZoo, within 50 ms", rows)


def simulated_rodents() -> None:
    """Human lead II, compressed in time. The beats that are found before compressing count as true."""
    leads = [ecgtorch.read(path, leads=["II"]).signal for path in find_records(require("ptb-xl/records500"))]
    rows = []
    for species, heart_rate, fs in (("rat", 400, 1000), ("mouse", 600, 2000)):
        matches, recognised = [], 0
        for lead in leads:
            true = ecgtorch.detect_beats(lead, 500).numpy()
            own_fs = heart_rate / 60 * np.diff(true).mean()
            fast = resample(lead, own_fs, fs)
            recognised += guess_species(fast, fs) == species
            matches.append(match_events(ecgtorch.detect_beats(fast, fs), true * fs / own_fs, fs, tolerance=0.02))
        figures = {key: event_figures(matches)[key] for key in ("count", "missed", "false")}
        rows.append({"as a": species, "records": len(leads), "recognised": recognised} | figures)
    show("PTB-XL compressed in time (simulated rodents), within 20 ms", rows)


def hand_held() -> None:
    reference = next(require("cinc2017").rglob("REFERENCE.csv"))
    table = pd.read_csv(reference, names=["name", "label"])
    for row, name in table["name"].items():
        record = ecgtorch.read(reference.parent / f"{name}.hea")
        table.loc[row, "quality"] = ecgtorch.signal_quality(record.signal, record.fs).mean().item()
        table.loc[row, "is_human"] = float(guess_species(record.signal, record.fs) == "human")
    figures = {"records": len(table), "AUC of mean quality": roc_area(table["label"] != "~", table["quality"])}
    show("Challenge 2017: readable against noisy", [figures | {"taken for animals": (table["is_human"] == 0).sum()}])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("detectors", nargs="?", help="the sweep of experiment=detector")
    parser.add_argument("figure", nargs="?", help="a .png file for F1 against noise")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = [partial(detection, arguments.detectors, arguments.figure)] if arguments.detectors else []
    run(*parts, real_animals, simulated_rodents, hand_held)


if __name__ == "__main__":
    main()
