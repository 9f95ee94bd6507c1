"""What the host does for a GPU in ``predict``, on one core and on two, against ``wfdb.rdrecord`` alone."""

import contextlib
import io
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch
import wfdb
from torch.utils._pytree import tree_map

import ecgtorch
from ecgtorch.devices import reading_workers
from ecgtorch.inference import Model
from ecgtorch.preprocessing import batching, packing

from common import show, simulated_files, succeeds

RECORDS, PEER_RECORDS, ROUNDS = 50_000, 100, 3


def with_instant_device(model: Model, path: str) -> Model:
    """The model with an infinitely fast device, which finds in every record what it found in that at ``path``."""
    with torch.no_grad():
        found = model._with_rhythms(packing.packed([ecgtorch.read(path)], model.device), None)

    def findings(batch: packing.RecordBatch, **_: Any) -> Any:
        return tree_map(lambda row: row if row is None else row.expand(len(batch.records), *row.shape[1:]), found)

    model._with_rhythms = findings
    assert set(model.predict(path)["status"]) == {"ok"}, "a failure would be timed in place of the work"
    return model


def ms_each(work: Callable[[int], object], count: int, cores: int) -> float:
    """``work`` gets the number of workers that a GPU would have."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    torch.set_num_threads(cores)
    start = time.perf_counter()
    work(reading_workers(torch.device("cuda")))
    taken = time.perf_counter() - start
    os.sched_setaffinity(0, allowed)
    return 1e3 * taken / count


def whole_command(model: Model, folder: Path, workers: int) -> None:
    with (
        patch("ecgtorch.cli.runner.load_as", return_value=model),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        succeeds("predict", folder / "ecgs", "--out", folder / "out.csv", "--workers", workers)
    (folder / "out.csv").unlink()


def main() -> None:
    batching._CPU_RECORDS, batching._CPU_SAMPLES = batching._DEVICE_RECORDS, batching._DEVICE_SAMPLES
    with tempfile.TemporaryDirectory() as name:
        paths = simulated_files(Path(name, "ecgs"), RECORDS)
        model = with_instant_device(ecgtorch.load_model("diagnostic"), paths[0])
        runs = {
            "model.predict": lambda workers: model.predict(paths, workers=workers),
            "ecgtorch predict --out": partial(whole_command, model, Path(name)),
        }
        cases = [(work, len(paths), cores) for work in runs.values() for cores in (1, 2)]
        cases.append((lambda _: [wfdb.rdrecord(x.removesuffix(".hea")) for x in paths[:PEER_RECORDS]], PEER_RECORDS, 1))
        # They take turns, so that a slow spell of the machine hits all.
        rounds = [[ms_each(*case) for case in cases] for _ in range(ROUNDS)]
    *ours, peer = map(statistics.median, zip(*rounds, strict=True))
    rows = (
        {"case": case, "one core": one, "two cores": two, "gain": one / two, "wfdb": peer, "ratio": peer / one}
        for case, one, two in zip(runs, ours[::2], ours[1::2], strict=True)
    )
    show("The host's ms per simulated record of 12 × 5,000, in batches of a GPU's size", rows)


if __name__ == "__main__":
    main()
