"""The shipped monitor and the ST rule on real records to which simulated changes are added.

They are the records of the QT Database that the monitor never trained on, and in which neither method finds an episode.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ecgtorch
from ecgtorch import Record
from ecgtorch.data.databases.annotated import recorded_noise
from ecgtorch.metrics.episodes import Episode, count_episodes, merged

from common import run, show
from databases import require

METHODS = ("ischemia-monitor", "st-rule")
# In seconds. An injected episode takes half a minute to come and to go.
START, END, RAMP = 400, 580, 30
TURN_DEGREES, TURN_SECONDS = 30, 5


class Carrier(NamedTuple):
    """A ``record`` and each sample's ``time``. ``shape`` is 1 on its ST segments, and ``complexes`` at its R waves."""

    record: Record
    time: np.ndarray
    shape: np.ndarray
    complexes: np.ndarray

    @classmethod
    def of(cls, record: Record) -> "Carrier":
        waves, samples = ecgtorch.delineate(record.signal, record.fs), np.arange(record.signal.shape[-1])
        waves = waves.dropna(subset=["qrs_off", "t_peak", "t_off"])
        corners = np.c_[waves["qrs_off"] - 0.03 * record.fs, waves["qrs_off"], waves["t_peak"], waves["t_off"]]
        peaks = waves["r"].to_numpy()[:, None] + record.fs * np.array([-0.05, 0, 0.05])
        shape = np.interp(samples, corners.ravel(), np.tile([0, 1, 1, 0], len(waves)))
        return cls(
            record, samples / record.fs, shape, np.interp(samples, peaks.ravel(), np.tile([0, 1, 0], len(waves)))
        )

    def shifted(self, millivolts: np.ndarray) -> np.ndarray:
        """The signal with this ST shift in its first lead."""
        return self.record.signal.numpy() + np.outer([1, 0], millivolts * self.shape)

    def episode(self, millivolts: float) -> np.ndarray:
        return self.shifted(millivolts * (np.minimum(self.time - START, END - self.time) / RAMP).clip(0, 1))

    def occlusion(self, millivolts: float) -> np.ndarray:
        """Within five seconds and until the end, ST shifts in both leads and the complexes grow by 30 %."""
        share, signal = ((self.time - START) / TURN_SECONDS).clip(0, 1), self.record.signal.numpy()
        growth = 0.3 * self.complexes * (signal - np.median(signal, -1, keepdims=True))
        return signal + share * (millivolts * self.shape + growth)

    def turned(self, signal: np.ndarray, start: float, end: float) -> np.ndarray:
        """With the axis turned in the plane of the two leads, and the first one's ST level 0.15 mV lower."""
        share = (np.minimum(self.time - start, end - self.time) / TURN_SECONDS).clip(0, 1)
        (x, y), angle = signal - np.median(signal, -1, keepdims=True), np.radians(TURN_DEGREES) * share
        first = x * np.cos(angle) - y * np.sin(angle) - 0.15 * share * self.shape
        return np.stack([first, x * np.sin(angle) + y * np.cos(angle)])

    def noisy(self, signal: np.ndarray, noise: Record, rms: float) -> np.ndarray:
        rows = noise.resample(self.record.fs).signal.numpy()[:, : signal.shape[-1]]
        rows = np.pad(rows - rows.mean(-1, keepdims=True), ((0, 0), (0, signal.shape[-1] - rows.shape[-1])), "reflect")
        return signal + rms * rows / rows.std()


def scenes() -> dict[str, tuple[bool, Callable[[Carrier], np.ndarray]]]:
    """Whether each has an episode, and how its signal is made."""
    motion = recorded_noise(require("nstdb"), "test")["electrode motion"]
    return {
        "an episode of −0.15 mV": (True, lambda x: x.episode(-0.15)),
        "an episode of +0.2 mV": (True, lambda x: x.episode(0.2)),
        "an episode of +1 mV": (True, lambda x: x.episode(1.0)),
        "a sudden +0.2 mV with taller complexes": (True, lambda x: x.occlusion(0.2)),
        "a sudden −0.2 mV with taller complexes": (True, lambda x: x.occlusion(-0.2)),
        "−0.15 mV, with 0.1 mV of electrode motion": (True, lambda x: x.noisy(x.episode(-0.15), motion, 0.1)),
        "−0.15 mV, after an axis shift": (True, lambda x: x.turned(x.episode(-0.15), 200, np.inf)),
        "an axis shift": (False, lambda x: x.turned(x.episode(0), 500, np.inf)),
        "an axis shift and its return": (False, lambda x: x.turned(x.episode(0), START, END)),
        "a drift of 0.1 mV in 15 minutes": (False, lambda x: x.shifted(-0.1 * x.time / x.time[-1])),
        "0.1 mV of electrode motion": (False, lambda x: x.noisy(x.episode(0), motion, 0.1)),
        "0.3 mV of electrode motion": (False, lambda x: x.noisy(x.episode(0), motion, 0.3)),
    }


def result_of(record: Record, method: str) -> tuple[list[Episode], str]:
    """The episodes and the verdict."""
    try:
        result = ecgtorch.monitor(record, model=method)
    except ecgtorch.EcgError:  # Too noisy to judge.
        return [], "unknown"
    return merged(result.episodes), result.verdict


def main() -> None:
    paths = [x for x in sorted(require("qtdb").glob("*.hea")) if not x.stem.startswith(("sele", "sel16", "sel17"))]
    records = [x for x in map(ecgtorch.read, paths) if not any(result_of(x, method)[0] for method in METHODS)]
    carriers, rows = list(map(Carrier.of, records)), []
    for name, (has_episode, make) in scenes().items():
        true, row = [Episode(START, END, ((START + END) / 2,))] * has_episode, {"change": name}
        changed = [Record(make(x), x.record.fs, x.record.leads) for x in carriers]
        for method in METHODS:
            results = [result_of(record, method) for record in changed]
            detected = [count_episodes(found, true)["detected"] for found, _ in results]
            cleared = sum(verdict == "not ischemic" for _, verdict in results)
            row[f"{method}: found"] = sum(detected) if has_episode else None
            row[f"{method}: cleared"] = cleared if has_episode else None
            row[f"{method}: false"] = sum(
                not any(x.start < y.end and y.start < x.end for y in true) for found, _ in results for x in found
            )
        rows.append(row)
    show(f"Simulated changes to {len(records)} of {len(paths)} real records", rows)


if __name__ == "__main__":
    run(main)
