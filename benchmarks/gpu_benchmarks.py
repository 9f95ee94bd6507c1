"""Timings on a GPU beside their peers and their targets on an H100, all on simulated input.

``gpu_check.py`` runs each in a process of its own: gpu_benchmarks.py NAME FILE [--rehearse]. The rows are appended to
FILE as they come. A rehearsal runs the same code at tiny sizes, and reports no time.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

import ecgtorch
import ecgtorch.functional as F
from ecgtorch.kernels.triton_choice import fallback_cause
from ecgtorch.preprocessing import Preprocessing

from common import seconds, simulated_files, succeeds, with_gradients

IS_REHEARSAL = "--rehearse" in sys.argv
# Pairs and length, each with the best published ms for given costs: Flash-SoftDTW's, on an RTX PRO 6000.
ALIGNMENTS = {(256, 128): 0.3, (64, 512): 1.7, (256, 1024): 14}
TRAININGS = {
    "diagnostic": "model.labels=[NORM,ischemia,long_qt,CD]",
    "shape_metric": "model.labels=[NORM,ischemia,long_qt,CD]",
    "ischemia_mlp": "",
}


class Row(NamedTuple):
    """``is_met`` is None where the target needs a peer that did not run."""

    work: str
    ours: str
    peer: str
    target: str
    is_met: bool | None


class Cost(NamedTuple):
    ms: float
    mb: float

    def __str__(self) -> str:
        return f"{self.ms:.3g} ms, {self.mb:.0f} MB"


def sized(real: int, tiny: int) -> int:
    return tiny if IS_REHEARSAL else real


def cost_of(work: Callable[[], object]) -> Cost:
    """The best time until the device has finished, and the most memory beyond what the inputs hold."""

    def finished() -> None:
        work()
        torch.cuda.synchronize()

    if IS_REHEARSAL:
        return Cost(1e3 * seconds(finished, 0), 1)
    torch.cuda.reset_peak_memory_stats()
    before = torch.cuda.memory_allocated()
    return Cost(1e3 * seconds(finished, 0.3), (torch.cuda.max_memory_allocated() - before) / 1e6)


def peer_cost(name: str, prepare: Callable[[], Callable[[], object]]) -> tuple[Cost | None, str]:
    """A peer that is missing or broken must not take our own figure with it."""
    try:
        cost = cost_of(prepare())
    except Exception as error:
        return None, f"{name} failed: {type(error).__name__}: {' '.join(str(error).split())[:150]}"
    return cost, f"{name}: {cost}"


def for_peer(x: Tensor) -> Tensor:
    """The peers' own CUDA code cannot run on the simulated GPU."""
    return x.cpu() if IS_REHEARSAL else x


def pysdtw_on(x: Tensor, y: Tensor) -> Callable[[], Tensor]:
    import pysdtw

    work = partial(with_gradients, pysdtw.SoftDTW(1.0, use_cuda=not IS_REHEARSAL), for_peer(x), for_peer(y))
    torch.testing.assert_close(work().cpu(), F.soft_dtw(x, y).cpu(), rtol=1e-3, atol=0)
    return work


def soft_dtw() -> Iterator[Row]:
    for pairs, length in ALIGNMENTS:
        for features in (2, 12, 64):
            x, y = torch.randn(2, sized(pairs, 2), sized(length, 16), features, device="cuda")
            ours = cost_of(partial(with_gradients, F.soft_dtw, x, y))
            theirs, text = peer_cost("pysdtw", partial(pysdtw_on, x, y))
            is_met = theirs and theirs.ms >= 10 * ours.ms and theirs.mb >= 4 * ours.mb
            work = f"soft_dtw with gradients, {pairs} × {length} × {features}"
            yield Row(work, str(ours), text, "10 times as fast, in a quarter of the memory", is_met)


def align() -> Iterator[Row]:
    for (pairs, length), best in ALIGNMENTS.items():
        x, y = torch.randn(2, sized(pairs, 2), sized(length, 16), 2, device="cuda")
        ours = cost_of(partial(with_gradients, F.align, (x[:, :, None] - y[:, None]).square().sum(-1)))
        yield Row(f"align with gradients, {pairs} × {length}", str(ours), "", f"{best} ms", ours.ms <= best)


def css_distance() -> Iterator[Row]:
    cut = Preprocessing(100, ["I", "II", "III", "V5"], 0.28, 0.51)
    beats = torch.cat([cut(ecgtorch.simulate(subject=n).record).signals for n in range(sized(20, 1))]).flatten(0, 1)
    tops, lengths = (part.cuda() for part in F.css_arcs(beats, 1, 15)[:2])
    first, second = torch.randint(len(tops), (2, sized(1_000_000, 50)), device="cuda")
    ours = cost_of(partial(F.css_distance, tops[first], tops[second], 0, lengths[first], lengths[second]))
    yield Row("css_distance, a million pairs", str(ours), "", "10 ms", ours.ms <= 10)


def ptwt_on(x: Tensor, scales: Tensor) -> Callable[[], object]:
    import ptwt

    # PyWavelets' Gaussian is exp(-t²), and ours exp(-t² / 2).
    return partial(ptwt.cwt, for_peer(x).flatten(0, 1), scales.numpy() * 2**0.5, "gaus2")


def cwt() -> Iterator[Row]:
    x, scales = torch.randn(sized(4096, 1), 12, 1000, device="cuda"), F.cwt_scales(5, 80, 16, 500)
    ours = cost_of(partial(F.cwt, x, scales))
    theirs, text = peer_cost("ptwt", partial(ptwt_on, x, scales))
    # A copy reads and writes the planes, where the transform must only read the signal and write them.
    copy = cost_of(x.new_empty(len(scales), *x.shape).clone)
    share = (len(scales) + 1) / (2 * len(scales)) * copy.ms / ours.ms
    is_met = share >= 0.5 or (theirs and theirs.ms >= 5 * ours.ms)
    work, target = "cwt, 4096 × 12 × 1000 at 16 scales", "5 times as fast, or half the bandwidth"
    yield Row(work, f"{ours}, {share:.0%} of the bandwidth", text, target, is_met)


def pipeline() -> Iterator[Row]:
    records = [ecgtorch.simulate(subject=subject).record for subject in range(sized(32, 2))]
    signals = torch.stack([record.signal for record in records]).cuda().repeat(sized(64, 1), 1, 1)
    run = ecgtorch.load_model("diagnostic", "cuda").pipeline(500, records[0].leads)
    with torch.no_grad():
        assert not run(signals)[1].any(), "some records were refused"
        rate = 1e3 * len(signals) / cost_of(partial(run, signals)).ms
    yield Row("diagnostic's pipeline, 12 × 5000", f"{rate:,.0f} records/s", "", "50,000 records/s", rate >= 50_000)


def predict() -> Iterator[Row]:
    import wfdb

    with tempfile.TemporaryDirectory() as folder:
        ecgs = Path(folder, "ecgs")
        paths = simulated_files(ecgs, sized(50_000, 4))
        succeeds("predict", ecgs / "0", "--device", "cuda", "--out", Path(folder, "warm.csv"))
        start = time.perf_counter()
        succeeds("predict", ecgs, "--device", "cuda", "--out", Path(folder, "all.csv"))
        rate = len(paths) / (time.perf_counter() - start)
        theirs = 1 / seconds(partial(wfdb.rdrecord, paths[0].removesuffix(".hea")), 0.3)
    work, peer = "ecgtorch predict from WFDB, without start-up", f"only reading with wfdb: {theirs:,.0f} records/s"
    yield Row(work, f"{rate:,.0f} records/s", peer, "10,000 records/s on 16 cores", rate >= 10_000)


def training() -> Iterator[Row]:
    from gpu_training import MeasuredError, StepTimer

    steps = sized(30, 1)
    for name, settings in TRAININGS.items():
        with tempfile.TemporaryDirectory() as folder:
            try:
                succeeds(
                    *f"train experiment={name} data=simulated {settings} trainer.precision=auto".split(),
                    *("data._target_=gpu_training.RepeatedData", f"data.subjects={sized(30, 7)}"),
                    *(
                        f"+callbacks.timer._target_=gpu_training.{StepTimer.__name__}",
                        f"+callbacks.timer.steps={steps}",
                    ),
                    # As by default, which the timer would change, being no callback of the package's.
                    "model.task.cuda_graph=true",
                    *("trainer.accelerator=gpu", "trainer.enable_progress_bar=false", f"output_dir={folder}"),
                    *["model.batch_size=4"] * IS_REHEARSAL,
                )
            except MeasuredError as measured:
                step, busy = measured.args
        ours = f"{1e3 * step:.3g} ms a step, busy for {busy / step:.0%}"
        yield Row(f"training {name} in mixed precision", ours, "", "busy for 80 %", busy >= 0.8 * step)


BENCHMARKS = {work.__name__: work for work in (soft_dtw, align, css_distance, cwt, pipeline, predict, training)}


def as_cells(row: Row) -> dict[str, Any]:
    if cause := fallback_cause(torch.device("cuda", 0)):
        raise RuntimeError(f"plain torch ran in place of the kernels: {cause}")
    cells = {"Check": row.work, "Ours": row.ours, "Peer": row.peer, "Target": row.target}
    if IS_REHEARSAL:
        return cells | {"Ours": "", "Peer": row.peer if "failed" in row.peer else "", "Result": "rehearsed"}
    return cells | {"Result": {True: "met", False: "missed", None: "no peer"}[row.is_met]}


def main(name: str, out: str) -> None:
    for row in BENCHMARKS[name]():
        with Path(out).open("a") as file:
            print(json.dumps(as_cells(row)), file=file)


if __name__ == "__main__":
    main(*sys.argv[1:3])
