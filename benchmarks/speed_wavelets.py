"""The CWT against its peers, each with the same wavelet and in float32."""

import math
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import ptwt
import pywt
import ssqueezepy
import torch

import ecgtorch.functional as F

from common import in_new_process, race, seconds, show
from machine import share_of_limit

ROWS, LENGTH = 1100, 520
# A radix-4 butterfly takes 28 operations for four points and two halvings.
FFT_OPERATIONS = 3.5
DAY = 24 * 3600 * 250
STREAM = f"import torch, ecgtorch.functional as F; x = torch.randn({DAY}); s = F.cwt_scales(5, 80, 10, 250)\n"


def fcwt_run(x: torch.Tensor) -> partial:
    import fcwt

    morlet = fcwt.Morlet(5.33 / (2 * np.pi))
    scales = fcwt.Scales(morlet, fcwt.FCWT_LOGSCALES, 500, 5, 80, 10)
    engine, out = fcwt.FCWT(morlet, torch.get_num_threads(), False, True), np.zeros((ROWS, 10, LENGTH), "csingle")
    return partial(
        lambda keep: [engine.cwt(row, scales, target) for row, target in zip(x.numpy(), out, strict=True)], morlet
    )


def limit_of(row: dict) -> str:
    """Counts one transform of the signal's own length for each complex plane or two real ones, and one forward."""
    parts = 2 if row["case"] == "morlet" else 1
    operations = ROWS * (5 * parts + 1) * FFT_OPERATIONS * LENGTH * math.log2(LENGTH)
    return share_of_limit(row["ours ms"] / 1e3, operations, ROWS * 10 * LENGTH * 4 * parts)


def main() -> None:
    warnings.simplefilter("ignore")
    before, after = (in_new_process("-c", STREAM + rest)[1] for rest in ("", "for piece in F.cwt_chunks(x, s): pass"))
    x, real, morlet = torch.randn(ROWS, LENGTH), F.cwt_scales(5, 80, 10, 500), F.cwt_scales(5, 80, 10, 500, "morlet")
    # PyWavelets' Gaussian is exp(-t²), and ours exp(-t² / 2).
    theirs = real.numpy() * 2**0.5
    peers = {
        f"pywt {method}": partial(pywt.cwt, x.numpy(), theirs, "gaus2", method=method) for method in ("conv", "fft")
    }
    rows = race("gaus2", partial(F.cwt, x, real), peers | {"ptwt": partial(ptwt.cwt, x, theirs, "gaus2")})
    wavelet = ssqueezepy.Wavelet(("morlet", {"mu": 5.33, "dtype": "float32"}))
    peers = {
        "ssqueezepy": partial(
            ssqueezepy.cwt, x.numpy(), wavelet, scales=np.geomspace(*morlet[[0, -1]].tolist(), 10), padtype="zero"
        )
    }
    if find_spec("fcwt"):
        peers["fcwt"] = fcwt_run(x)
    rows += race("morlet", partial(F.cwt, x, morlet, "morlet"), peers)
    show(f"{ROWS} signals of {LENGTH} samples at 10 scales", (row | {"limit": limit_of(row)} for row in rows))
    day, scales = torch.randn(DAY), F.cwt_scales(5, 80, 10, 250)
    taken = seconds(lambda: sum(piece.shape[-1] for piece in F.cwt_chunks(day, scales)))
    show("24 hours at 250 Hz and 10 scales, in chunks", [{"s": taken, "MB beyond the signal": after - before}])


if __name__ == "__main__":
    main()
