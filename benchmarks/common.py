"""Running, timing, memory and printing for the benchmarks."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from torch import Tensor

from ecgtorch import EcgError, simulate
from ecgtorch.cli import main as command
from ecgtorch.console import say, show_table
from ecgtorch.io import find_records, write_wfdb

Item = TypeVar("Item")
Result = TypeVar("Result")

_ROUNDS, _PAUSE_SECONDS = 3, 0.5
_DISTINCT_RECORDS = 200
_LAUNCHER = """import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, code)"""


def run(*parts: Callable[[], object]) -> None:
    """Run a script's parts. One whose data are missing or bad says so and lets the others run; the exit code is 2."""
    has_failed = False
    for part in parts:
        try:
            part()
        except (EcgError, OSError) as error:
            say(f"Error: {error}", stderr=True)
            has_failed = True
    if has_failed:
        sys.exit(2)


def usable(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The result for each item that has one. The others are named, with the cause."""
    results = []
    for item in items:
        try:
            results.append(work(item))
        except (EcgError, OSError) as error:
            say(f"Left out {error}", stderr=True)
    if not results:
        raise EcgError("nothing is left to work on")
    return results


def seconds(work: Callable[[], object], budget: float = 1.5) -> float:
    """The best time after one call to warm up, from at least two calls."""
    work()
    times: list[float] = []
    while len(times) < 2 or sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def with_gradients(loss: Callable[..., Tensor], x: Tensor, *others: Tensor) -> Tensor:
    values = loss(x.detach().requires_grad_(), *others)
    values.sum().backward()
    return values.detach()


def succeeds(*arguments: object) -> None:
    """Run an ``ecgtorch`` command in this process."""
    try:
        command(list(map(str, arguments)))
    except SystemExit as stop:
        assert not stop.code, f"ecgtorch {arguments[0]} ended with exit code {stop.code}"


def simulated_files(folder: Path, count: int) -> list[str]:
    """WFDB records of 12 × 5,000 samples, in folders that each hold links to the same few."""
    names = [f"s{subject}" for subject in range(min(count, _DISTINCT_RECORDS))]
    for subject, name in enumerate(names):
        write_wfdb(simulate(10, 500, subject=subject, ischemia=subject % 2 / 2).record, folder / "0" / name)
    files = list((folder / "0").glob("s*"))
    for copy in range(1, count // len(names)):
        (folder / str(copy)).mkdir()
        for file in files:
            (folder / str(copy) / file.name).hardlink_to(file)
    return find_records(folder)


def in_new_process(*arguments: str, exit_codes: tuple[int, ...] = (0,)) -> tuple[float, float]:
    """The seconds and the peak resident MB of a fresh Python."""
    # A child starts with its parent's peak, so a small launcher stands in between.
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments], stdout=subprocess.PIPE, check=True
    )
    taken, peak, code = map(float, done.stdout.split())
    if code not in exit_codes:
        raise subprocess.CalledProcessError(int(code), arguments)
    return taken, peak / 1024


def show(title: str, rows: Iterable[dict[str, Any]]) -> None:
    say(f"\n{title}")
    show_table(pd.DataFrame(list(rows)))


def race(case: str, ours: Callable[[], object], peers: dict[str, Callable[[], object]]) -> list[dict[str, Any]]:
    """The best time of each, over rounds in which they take turns, so that a busy moment cannot favour one."""
    times: dict[str, float] = {}
    for name, work in [("ours", ours), *peers.items()] * _ROUNDS:
        # The threads of the one before keep spinning for a while.
        time.sleep(_PAUSE_SECONDS)
        times[name] = min(seconds(work, 0.5), times.get(name, math.inf))
    own = times.pop("ours")
    return [
        {"case": case, "ours ms": 1e3 * own, "peer": name, "peer ms": 1e3 * t, "ratio": t / own}
        for name, t in times.items()
    ]
