"""Reading and whole predictions against ``wfdb.rdrecord`` alone, each model's GPU ceiling, and the start-up time."""

import statistics
import time
from collections.abc import Callable
from functools import partial

import wfdb

import ecgtorch
from ecgtorch.models import shipped_models

from common import in_new_process, run, show
from databases import require
from speed_host import with_instant_device

RECORDS, PEER_RECORDS, ROUNDS = 256, 32, 11


def ms_each(work: Callable[[list[str]], object], paths: list[str]) -> float:
    start = time.perf_counter()
    work(paths)
    return 1e3 * (time.perf_counter() - start) / len(paths)


def read_with(read: Callable[[str], object], paths: list[str]) -> None:
    for path in paths:
        read(path.removesuffix(".hea"))


def host_part_of(name: str, paths: list[str]) -> Callable[[list[str]], object]:
    model = with_instant_device(ecgtorch.load_model(name), paths[0])
    model.predict(paths)
    return model.predict


def medians(runs: list[Callable[[list[str]], object]], paths: list[str]) -> list[float]:
    """Ms per record of wfdb and of each run. They take turns, so that a slow spell of the machine hits all."""
    cases = [(partial(read_with, wfdb.rdrecord), paths[:PEER_RECORDS]), *((work, paths) for work in runs)]
    rounds = [[ms_each(*case) for case in cases] for _ in range(1 + ROUNDS)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def main() -> None:
    paths = sorted(map(str, require("ptb-xl/records100").rglob("*.hea")))[:RECORDS]
    peer, ours = medians([partial(read_with, ecgtorch.read)], paths)
    rows = [{"case": "read", "ms": ours, "wfdb ms": peer, "times as fast": peer / ours}]
    for name in shipped_models():
        some = paths[:32] if name == "delineator" else paths
        peer, whole, host = medians([ecgtorch.load_model(name).predict, host_part_of(name, some)], some)
        figures = {"ms": whole, "wfdb ms": peer, "times as fast": peer / whole}
        rows.append({"case": name} | figures | {"host ms": host, "GPU ceiling": whole / host})
    show("Per PTB-XL record", rows)
    commands = (("-c", "import torch"), ("-m", "ecgtorch", "predict", paths[0]))
    rounds = [[in_new_process(*command)[0] for command in commands] for _ in range(ROUNDS)]
    bare, one = map(statistics.median, zip(*rounds, strict=True))
    show("Start-up", [{"import torch s": bare, "predict one record s": one, "times as long": one / bare}])


if __name__ == "__main__":
    run(main)
