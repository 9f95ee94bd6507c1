"""The shipped models beside torch_ecg and NeuroKit2, on recordings that none of them trained on."""

import time
import warnings
from collections import Counter
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd
from quality_beats import PEERS, first_channel
from quality_waves import drug_study, neurokit_table
from torch_ecg.utils import rpeaks

import ecgtorch
from ecgtorch.console import say
from ecgtorch.data.databases.annotated import svdb_records
from ecgtorch.metrics.events import event_figures, match_events

from common import run, show
from databases import require

DETECTORS = {
    "ecgtorch": ecgtorch.detect_beats,
    "torch_ecg, xqrs": rpeaks.xqrs_detect,
    "torch_ecg, hamilton": rpeaks.hamilton_detect,
    "NeuroKit2": PEERS["NeuroKit2"],
}


def detection(snr: float | None) -> None:
    require("nstdb")
    matches, seconds = {name: [] for name in DETECTORS}, Counter()
    items = svdb_records(require("svdb"))
    for number, item in enumerate(items):
        (x, true), fs = first_channel(item, number, snr), round(item.record.fs)
        for name, detect in DETECTORS.items():
            if not number:
                detect(x, fs)  # To warm up.
            start = time.perf_counter()
            found = detect(x, fs)
            seconds[name] += time.perf_counter() - start
            matches[name].append(match_events(found, true, fs, tolerance=0.15))
    figures = {name: event_figures(own) for name, own in matches.items()}
    rows = (
        {"detector": name, "F1 %": 100 * x["f1"], "interval": np.round(x["f1_interval"], 4)}
        | {key: x[key] for key in ("count", "missed", "false")}
        | {"seconds": seconds[name], "times ours": seconds[name] / seconds["ecgtorch"]}
        for name, x in figures.items()
    )
    show(f"{len(items)} records of svdb, first channel{'' if snr is None else f', with noise at {snr} dB'}", rows)


def qt_interval() -> None:
    """torch_ecg has networks for waves, but no trained one."""
    truth = drug_study()
    found = pd.DataFrame({"ecgtorch": ecgtorch.load_model("delineator").predict(list(truth["path"]))["qt_ms"]})
    for row, path in truth["path"].items():
        record = ecgtorch.read(path)
        for method in ("dwt", "cwt", "prominence"):
            waves = neurokit_table(record.signal[0].numpy(), record.fs, method).astype(float)
            found.loc[row, f"NeuroKit2, {method}"] = 1000 * (waves["t_off"] - waves["qrs_on"]).median() / record.fs
    errors = found.sub(truth["qt_ms"], axis=0).abs()
    rows = errors.agg(["count", "mean", "median", "max"]).T.reset_index(names="library")
    show(f"The absolute error of QT in ms, on {len(truth)} strips of the drug study", rows.to_dict("records"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    say(", ".join(f"{name} {version(name)}" for name in ("torch_ecg", "neurokit2")))
    run(partial(detection, None), partial(detection, -6), qt_interval)
