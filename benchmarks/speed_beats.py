"""Detection against sleepecg, and delineation against NeuroKit2."""

import warnings
from functools import partial

import neurokit2
import numpy as np
import sleepecg

import ecgtorch

from common import in_new_process, race, run, show
from databases import require


def neurokit_waves(signal: np.ndarray, fs: int, method: str = "dwt") -> dict:
    clean = neurokit2.ecg_clean(signal, fs)
    return neurokit2.ecg_delineate(clean, neurokit2.ecg_peaks(clean, fs)[1], fs, method=method)[1]


def main() -> None:
    warnings.simplefilter("ignore")
    path = require("mitdb") / "101"
    lead = ecgtorch.read(path).signal[0].numpy()
    load = f"import ecgtorch; x = ecgtorch.read({str(path)!r}).signal[0].repeat(48)"
    peak = in_new_process("-c", f"{load}; ecgtorch.detect_beats(x, 360)")[1]
    day = np.tile(lead, 48)
    peer = partial(sleepecg.detect_heartbeats, day.astype(float), 360)
    rows = race("detect, 24 h", partial(ecgtorch.detect_beats, day, 360), {"sleepecg": peer})
    for seconds in (10, 300):
        strip = lead[: 360 * seconds]
        rows += race(
            f"delineate, {seconds} s",
            partial(ecgtorch.delineate, strip, 360),
            {"neurokit2": partial(neurokit_waves, strip, 360)},
        )
    show(f"One lead at 360 Hz. A process that detects over 24 h peaks at {peak:.0f} MB.", rows)


if __name__ == "__main__":
    run(main)
