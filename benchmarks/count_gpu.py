"""The launches, waits and arithmetic of each shipped model on PTB-XL, counted on a real GPU or the simulated one."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import ecgtorch
from ecgtorch.models import shipped_models

from common import run, show, succeeds
from databases import require

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from any_gpu import any_gpu

RECORDS = {100: 128, 500: 32}


def paths_at(fs: int) -> list[str]:
    return sorted(map(str, require(f"ptb-xl/records{fs}").rglob("*.hea")))[: RECORDS[fs]]


def model_row(name: str, records: list[ecgtorch.Record]) -> dict:
    with any_gpu() as counts:
        ecgtorch.load_model(name).predict(records)
        on_cpu = counts.host_flops
        model = ecgtorch.load_model(name, "cuda")
        model.predict(records[:1])
        counts.reset()
        model.predict(records)
    return {"model": name, "launches": counts.launches, "waits": counts.syncs, "arithmetic": counts.flops / on_cpu}


def monitor_row(paths: list[str]) -> dict:
    with any_gpu() as counts, contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        # The first round warms up.
        for some in (paths[:1], paths):
            counts.reset()
            with tempfile.TemporaryDirectory() as out:
                succeeds("monitor", *some, "--reference", paths[0], "--device", "cuda", "--out", out)
    return {"model": "ecgtorch monitor", "launches": counts.launches, "waits": counts.syncs}


def main() -> None:
    for fs in RECORDS:
        paths = paths_at(fs)
        records = list(map(ecgtorch.read, paths))
        rows = [*(model_row(name, records) for name in shipped_models()), monitor_row(paths)]
        show(f"{len(paths)} records at {fs} Hz. The arithmetic is a multiple of the CPU's.", rows)


if __name__ == "__main__":
    run(main)
