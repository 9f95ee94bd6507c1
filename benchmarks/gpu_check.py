"""Check ecgtorch on a GPU and time it there. It needs no network, and no data or installation beyond the checkout.

The device tests and ``ecgtorch doctor`` run side by side, and then each benchmark has the card to itself. Every step
is a process of its own, so the others go on after a failure. Without a GPU, all is rehearsed on the simulated one.
"""

import argparse
import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[1]
SIMULATOR = ROOT / "tests/support/simulated_gpu.py"
BENCHMARKS = ("soft_dtw", "align", "css_distance", "cwt", "pipeline", "predict", "training")
COLUMNS = ("Check", "Ours", "Peer", "Target", "Result")
# The test that gets a row for each kind of model.
TRAINING_TEST = re.compile(r"test_a_short_training_and_a_prediction\[(\w+)\]")
# The shares of the time that the tests may take, and any one benchmark.
TESTS_SHARE, BENCHMARK_SHARE = 0.55, 0.2
MOST_TEST_PROCESSES = 12
Row = dict[str, str]


class Step:
    """A Python process, which writes to a log of this ``name`` in ``out``."""

    def __init__(self, name: str, out: Path, *arguments: object) -> None:
        self.log = out / f"{name}.log"
        print(f"Running {name}; see {self.log}", flush=True)
        with self.log.open("w") as log:
            command = [sys.executable, "-u", *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT, start_new_session=True)

    def fault(self, deadline: float) -> str:
        """Waits for it to end, and returns why it failed or an empty string."""
        try:
            code = self.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            return "out of time"
        finally:
            self.stop()
        lines = self.log.read_text(errors="replace").splitlines()
        causes = [line for line in lines if re.search(r"FAILED|^[\w.]*(Error|Exception)\b", line)] or lines[-1:]
        return " ".join(f"exit code {code}: {''.join(causes[-1:])}".split()) if code else ""

    def stop(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def outcome(check: str, fault: str, ours: str = "") -> Row:
    return {"Check": check, "Ours": ours, "Result": f"FAILED: {fault[:300]}" if fault else "ok"}


def rows_of_tests(report: Path, fault: str) -> Iterator[Row]:
    """One for all device tests, one for each kind of model, and one for each other test that did not pass."""
    cases = list(ElementTree.parse(report).iter("testcase")) if report.is_file() else []
    # A skipped test has checked nothing.
    faults = [[x.get("message") or x.tag for x in case if x.tag in ("failure", "error", "skipped")] for case in cases]
    failed = sum(map(bool, faults))
    yield outcome("device tests", f"{failed} did not pass" if failed else fault, f"{len(cases) - failed} passed")
    for case, own in zip(cases, faults, strict=True):
        cause = " ".join(" ".join(own).split())
        if kind := TRAINING_TEST.fullmatch(case.attrib["name"]):
            yield outcome(f"train and predict: {kind[1]}", cause)
        elif cause:
            yield outcome(case.attrib["name"], cause)


def checks(out: Path, scratch: Path, runner: list[Path], deadline: float) -> Iterator[Row]:
    report = scratch / "tests.xml"
    count = min(os.cpu_count() or 1, MOST_TEST_PROCESSES)
    processes = ["-n", count, "--dist", "worksteal"] if find_spec("xdist") else []
    pytest = ("-m", "pytest", "tests", "-m", "cuda", "--continue-on-collection-errors", f"--junitxml={report}")
    # The tests of the layout need the linters, which a GPU's machine may lack.
    tests = Step("tests", out, *pytest, "--ignore=tests/test_layout.py", *processes)
    doctor = Step("doctor", out, *(runner or ["-m"]), "ecgtorch", "doctor", "--device", "cuda", "--seconds", 0)
    try:
        yield outcome("ecgtorch doctor", doctor.fault(deadline))
        yield from rows_of_tests(report, tests.fault(deadline))
    finally:
        tests.stop()


def benchmark(name: str, out: Path, scratch: Path, runner: list[Path], deadline: float) -> Iterator[Row]:
    rows = scratch / f"{name}.jsonl"
    rows.touch()
    step = Step(name, out, *runner, ROOT / "benchmarks/gpu_benchmarks.py", name, rows, *["--rehearse"] * len(runner))
    fault = step.fault(deadline)
    yield from map(json.loads, rows.read_text().splitlines())
    if fault:
        yield outcome(name, fault)


def machine() -> tuple[str, bool]:
    """The card and the versions, and whether the card is real. A child asks, so that this process holds no memory."""
    script = """import torch, importlib.metadata as m
card = torch.cuda.get_device_name() if torch.cuda.is_available() else ""
print(card, f"torch {torch.__version__}", *(f"Triton {x.version}" for x in m.distributions(name="triton")), sep=", ")"""
    text = subprocess.check_output([sys.executable, "-c", script], text=True).strip()
    is_real = not text.startswith(",")
    return f"{text if is_real else f'A rehearsal on the simulated GPU{text}'}, {os.cpu_count()} cores", is_real


def as_markdown(title: str, rows: list[Row]) -> str:
    cells = [COLUMNS, ["---"] * len(COLUMNS), *([row.get(x, "").replace("|", "/") for x in COLUMNS] for row in rows)]
    return "\n".join([title, "", *(f"| {' | '.join(line)} |" for line in cells), ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "results/gpu-check", help="the folder for table.md and logs")
    parser.add_argument("--only", nargs="+", choices=["checks", *BENCHMARKS], default=["checks", *BENCHMARKS])
    parser.add_argument("--minutes", type=float, help="the limit for all steps: 7.5 on a card, and 60 in a rehearsal")
    options = parser.parse_args()
    start = time.monotonic()
    out = options.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    title, is_real = machine()
    allowed = 60 * (options.minutes or (7.5 if is_real else 60))
    runner = [] if is_real else [SIMULATOR]
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        os.environ |= {"PYTHONPATH": paths, "ECGTORCH_CACHE": str(scratch / "cache")}
        for step in options.only:
            if step == "checks":
                rows += checks(out, scratch, runner, start + TESTS_SHARE * allowed)
            else:
                deadline = min(time.monotonic() + BENCHMARK_SHARE * allowed, start + allowed)
                rows += benchmark(step, out, scratch, runner, deadline)
            # After every step, so that a kill loses little.
            table = as_markdown(f"{title}. It took {time.monotonic() - start:.0f} s.", rows)
            (out / "table.md").write_text(table, encoding="utf-8")
    print(f"\n{table}\nThis table is in {out / 'table.md'}.")
    sys.exit(any(row["Result"].startswith("FAILED") for row in rows))


if __name__ == "__main__":
    main()
