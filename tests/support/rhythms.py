"""Simulated records whose rhythm changes."""

import numpy as np
import torch

import ecgtorch
from ecgtorch.recipes.composed.hearts import FS
from ecgtorch.recipes.composed.waves import fibrillatory


def record_of(*parts, leads=("II", "V5")):
    """Each part is so many seconds of sinus, af, vf, pause, noise or gap."""
    rng, signals = np.random.default_rng(0), []
    for rhythm, seconds in parts:
        shape = (len(leads), round(seconds * FS))
        if rhythm in ("sinus", "af"):
            signal = ecgtorch.simulate(seconds, FS, leads=list(leads), heart_rate=72, fibrillation=rhythm == "af")[
                0
            ].signal
        elif rhythm == "vf":
            signal = torch.tensor(0.3 * fibrillatory(5, 0.6, shape, rng))
        else:
            signal = torch.tensor({"pause": 0.005, "noise": 0.8, "gap": np.nan}[rhythm] * rng.normal(size=shape))
        signals.append(signal.float() - signal.float().median(-1, keepdim=True).values)
    return ecgtorch.Record(torch.cat(signals, -1), FS, leads)
