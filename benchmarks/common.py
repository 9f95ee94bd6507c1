"""Timing, memory and printing for the benchmarks."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ecgtorch.data.files import data_folder
from ecgtorch.workflows.console import say, show_table

_LAUNCHER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def database(name: str) -> Path:
    return data_folder(None, name)


def seconds(run: Callable[[], object], budget: float = 1.5) -> float:
    """The best time after one call to warm up, from at least two calls."""
    run()
    times: list[float] = []
    while len(times) < 2 or sum(times) < budget:
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(*arguments: str) -> tuple[float, float]:
    """The seconds and the peak resident MB of a fresh Python."""
    # A child starts with its parent's peak, so a small launcher stands in between.
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments], stdout=subprocess.PIPE, check=True
    )
    taken, peak = map(float, done.stdout.split())
    return taken, peak / 1024


def show(title: str, rows: Iterable[dict[str, Any]]) -> None:
    say(f"\n{title}")
    show_table(pd.DataFrame(list(rows)))


def race(case: str, ours: Callable[[], object], peers: dict[str, Callable[[], object]]) -> list[dict[str, Any]]:
    own, times = seconds(ours), {name: seconds(run) for name, run in peers.items()}
    return [
        {"case": case, "ours ms": 1e3 * own, "peer": name, "peer ms": 1e3 * t, "ratio": t / own}
        for name, t in times.items()
    ]
