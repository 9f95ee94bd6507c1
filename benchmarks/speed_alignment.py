"""Soft-DTW against pysdtw and tslearn, its memory, and curvature scale space. It uses a GPU where there is one."""

from collections.abc import Callable
from functools import partial

import pysdtw
import torch
from tslearn.metrics import SoftDTWLossPyTorch

import ecgtorch
import ecgtorch.functional as F
from ecgtorch.preprocessing import Preprocessing

from common import in_new_process, race, seconds, show

MEMORY = "import torch, ecgtorch.functional as F; F.soft_dtw(*torch.randn(2, 1, {}, 2))"


def step(loss: Callable, x: torch.Tensor, y: torch.Tensor, backward: bool) -> float:
    total = loss(x.detach().requires_grad_(backward), y).sum()
    if backward:
        total.backward()
    return total.item()


def soft_dtw_rows(device: str) -> list[dict]:
    peers, rows = {"pysdtw": pysdtw.SoftDTW(1.0, use_cuda=device == "cuda"), "tslearn": SoftDTWLossPyTorch(1.0)}, []
    for pairs, length in ((512, 64), (128, 256), (1, 2000)):
        x, y = torch.randn(2, pairs, length, 2, device=device)
        torch.testing.assert_close(F.soft_dtw(x, y), peers["tslearn"](x, y), rtol=1e-4, atol=0)
        # pysdtw's CUDA kernel stops at 1,024 samples.
        usable = {name: loss for name, loss in peers.items() if device == "cpu" or length <= 1024 or name != "pysdtw"}
        for backward in (False, True):
            runs = {name: partial(step, loss, x, y, backward) for name, loss in usable.items()}
            case = f"{pairs} × {length}, {'both passes' if backward else 'forward'}"
            rows += race(case, partial(step, F.soft_dtw, x, y, backward), runs)
    return rows


def css_rows() -> list[dict]:
    cut = Preprocessing(100, ["I", "II", "III", "V5"], 0.28, 0.51)
    beats = torch.cat([cut(ecgtorch.simulate(subject=n).record).signals for n in range(100)]).flatten(0, 1)[:4000]
    tops, lengths, *_ = F.css_arcs(beats[:1000], 1, 15)
    per_second = len(beats) / seconds(lambda: F.css_arcs(beats, 1, 15))
    million = seconds(lambda: F.pairwise(F.css_distance, tops, x_lengths=lengths))
    return [{"arcs per beat": lengths.float().mean().item(), "beats/s": per_second, "s per million pairs": million}]


def main() -> None:
    lengths = (100, 100, 10_000, 40_000)
    peaks = [in_new_process("-c", MEMORY.format(length))[1] for length in lengths]
    # The first run may compile the kernel.
    show(
        "Peak memory of one pair, no gradients",
        ({"length": n, "MB": mb} for n, mb in zip(lengths[1:], peaks[1:], strict=True)),
    )
    for device in ["cpu", *(["cuda"] if torch.cuda.is_available() else [])]:
        show(f"Soft-DTW of 2-D series on {device}", soft_dtw_rows(device))
    show("Curvature scale space of simulated beats of 0.8 s at 100 Hz", css_rows())


if __name__ == "__main__":
    main()
