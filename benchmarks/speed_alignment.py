"""Soft-DTW against pysdtw, hard DTW against dtaidistance, what a band saves, and curvature scale space."""

from functools import partial

import numpy as np
import pysdtw
import torch
from dtaidistance import dtw

import ecgtorch
import ecgtorch.functional as F
from ecgtorch.preprocessing import Preprocessing

from common import in_new_process, race, seconds, show, with_gradients
from machine import operations_per_second, share_of_limit

# Pairs, length and features.
SIZES = ((500, 61, 2), (130, 250, 2), (64, 100, 12), (8, 500, 12), (32, 256, 64), (1, 2000, 12))
# Operations of the forward sweep at each node, beside two for each feature: the softmin with its weights, or a minimum.
SOFT_OPERATIONS, HARD_OPERATIONS = 48, 3
BAND = 10
MEMORY = """import torch, ecgtorch.functional as F
x, y = torch.randn(2, 1, {length}, 2)
F.soft_dtw(x.requires_grad_({gradients}), y, band={band})"""


def soft_dtw_rows() -> list[dict]:
    peer, rows = pysdtw.SoftDTW(1.0, use_cuda=False), []
    for pairs, length, width in SIZES:
        x, y = torch.randn(2, pairs, length, width)
        ours, theirs = partial(with_gradients, F.soft_dtw, x, y), partial(with_gradients, peer, x, y)
        torch.testing.assert_close(ours(), theirs(), rtol=1e-4, atol=0)
        (row,) = race(f"{pairs} × {length} × {width}", ours, {"pysdtw": theirs})
        operations = pairs * length**2 * (2 * width + SOFT_OPERATIONS)
        rows.append(row | {"limit": share_of_limit(row["ours ms"] / 1e3, operations, x.nbytes + y.nbytes)})
    return rows


def hard_dtw_rows() -> list[dict]:
    rows = []
    for count, length in ((200, 100), (46, 1000)):
        x = torch.randn(count, length, 1)
        ours = partial(F.pairwise, partial(F.soft_dtw, gamma=0, band=BAND), x)
        # Its window counts the diagonal too, and it gives the root.
        theirs = partial(dtw.distance_matrix_fast, x[..., 0].double().numpy(), window=BAND + 1, parallel=True)
        np.testing.assert_allclose(ours().sqrt(), theirs(use_pruning=False), rtol=1e-4)
        peers = {"dtaidistance": theirs, "dtaidistance, no pruning": partial(theirs, use_pruning=False)}
        row = min(race(f"{count} × {length}", ours, peers), key=lambda row: row["ratio"])
        nodes = count * (count - 1) / 2 * (length * (2 * BAND + 1) - BAND * (BAND + 1))
        rows.append(row | {"limit": share_of_limit(row["ours ms"] / 1e3, nodes * (2 + HARD_OPERATIONS), 4 * count**2)})
    return rows


def band_rows() -> list[dict]:
    x, y = torch.randn(2, 8, 4000, 2)
    return [
        {"band": str(band), "ms": 1e3 * seconds(partial(with_gradients, partial(F.soft_dtw, band=band), x, y))}
        for band in (None, 400, 40)
    ]


def memory_rows() -> list[dict]:
    def peak(length: int, gradients: bool, band: int | None) -> float:
        return in_new_process("-c", MEMORY.format(length=length, gradients=gradients, band=band))[1]

    cases = ((40_000, False, None), (10_000, True, None), (10_000, True, 100))
    return [
        {"length": length, "gradients": gradients, "band": str(band)}
        | {"MB more than for 100": peak(length, gradients, band) - peak(100, gradients, band)}
        for length, gradients, band in cases
    ]


def css_rows() -> list[dict]:
    cut = Preprocessing(100, ["I", "II", "III", "V5"], 0.28, 0.51)
    beats = torch.cat([cut(ecgtorch.simulate(subject=n).record).signals for n in range(100)]).flatten(0, 1)[:4000]
    tops, lengths, *_ = F.css_arcs(beats[:1000], 1, 15)
    per_second = len(beats) / seconds(lambda: F.css_arcs(beats, 1, 15))
    million = seconds(lambda: F.pairwise(F.css_distance, tops, x_lengths=lengths))
    return [{"arcs per beat": lengths.float().mean().item(), "beats/s": per_second, "s per million pairs": million}]


def main() -> None:
    show("This machine", [{"billion operations/s": operations_per_second() / 1e9}])
    show("Soft-DTW, forward and backward: pairs × length × features", soft_dtw_rows())
    show(f"Hard DTW of all pairs in a band of {BAND}: series × length", hard_dtw_rows())
    show("Soft-DTW of 8 × 4,000 × 2, forward and backward", band_rows())
    show("Peak memory of one pair", memory_rows())
    show("Curvature scale space of simulated beats of 0.8 s at 100 Hz", css_rows())


if __name__ == "__main__":
    main()
