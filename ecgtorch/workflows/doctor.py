"""``ecgtorch doctor``: whether this installation is right on a device, and how fast."""

import platform
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path

import pandas as pd
import torch
from torch import Tensor

import ecgtorch.functional as F
from ecgtorch._version import __version__
from ecgtorch.devices import Runtime, choose_runtime
from ecgtorch.functional.arc_tops import top_table
from ecgtorch.inference import load_model
from ecgtorch.inference.rows import OK
from ecgtorch.io import write_wfdb
from ecgtorch.io.reading import cause_of
from ecgtorch.kernels import alignment, alignment_reference
from ecgtorch.kernels.alignment_problem import EUCLIDEAN, SQUARED, Problem
from ecgtorch.models import shipped_models
from ecgtorch.simulation import simulate
from ecgtorch.workflows.console import say, show_table

_PACKAGES = ("torch", "triton", "numba", "numpy", "lightning", "onnxruntime", "onnxruntime-gpu")
_KERNEL_TOLERANCE = 1e-3
# On a GPU the networks' convolutions may round to TF32, which has three digits.
_MODEL_TOLERANCE = 1e-2
_SUBJECTS, _CPU_RECORDS, _GPU_RECORDS = 8, 32, 1024


def _versions() -> str:
    parts = [f"ecgtorch {__version__}", f"Python {platform.python_version()}"]
    for name in _PACKAGES:
        try:
            parts.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            continue
    return ", ".join([*parts, f"CUDA {torch.version.cuda}" if torch.version.cuda else "torch without CUDA"])


def _noise(*shape: int) -> Tensor:
    return torch.randn(shape, generator=torch.Generator().manual_seed(sum(shape)), dtype=torch.float64)


def _relative_difference(got: Tensor, wanted: Tensor) -> float:
    return float((got.cpu().double() - wanted).abs().max() / wanted.abs().max())


def _alignment_difference(device: torch.device, cost: int, warp: bool) -> float:
    """Of the values and the gradients, from the recurrence in plain torch."""
    skips = (_noise(8, 0 if warp else size).abs() for size in (40, 50))
    floats = (_noise(8, 40, 3), _noise(8, 50, 3), *skips)
    lengths = (torch.full((8,), 40), torch.full((8,), 50))
    settings = (0.5, -1.0, cost, warp)
    problem = Problem._make((*floats, *lengths, *settings))
    values, gradients = alignment_reference.solve(problem, with_gradients=True)
    assert gradients is not None
    moved = (*(part.float().to(device) for part in floats), *(part.to(device) for part in lengths))
    got = alignment.align(*moved, *settings, True)
    return max(map(_relative_difference, got[:3], (values, *gradients[:2])))


def _arcs_difference(device: torch.device) -> float:
    """Of the search that models use, from the one for any number of arcs."""
    signals = F.scale_space(_noise(8, 80), [2.0])[:, 0]
    wanted = F.css_arcs(signals, 1, 15).tops
    return _relative_difference(top_table(signals.float().to(device), 1, 15, 16)[:, : wanted.shape[1], :2], wanted)


def _float64_difference(device: torch.device, function: Callable[[Tensor], Tensor]) -> float:
    signals = _noise(8, 2000)
    return _relative_difference(function(signals.float().to(device)), function(signals))


_KERNELS: dict[str, Callable[[torch.device], float]] = {
    "soft-DTW": partial(_alignment_difference, cost=SQUARED, warp=True),
    "arc matching": partial(_alignment_difference, cost=EUCLIDEAN, warp=False),
    "arc search": _arcs_difference,
    "wavelets": partial(_float64_difference, function=partial(F.cwt, scales=[2.0, 9.0], hop=4)),
    "resampling": partial(_float64_difference, function=partial(F.resample, fs=360, new_fs=100)),
    "high-pass": partial(_float64_difference, function=partial(F.lynn_highpass, fs=100)),
}


def _model_difference(name: str, paths: list[str], device: torch.device) -> float:
    """Of the results on ``device`` from those of one record at a time on the CPU."""
    reference = load_model(name)
    wanted = pd.concat(map(reference.predict, paths))
    got = load_model(name, device).predict(paths)
    failures = [status for status in (*wanted["status"], *got["status"]) if status != OK]
    if failures:
        raise RuntimeError(failures[0])
    values, expected = (torch.tensor(table.select_dtypes("number").to_numpy()) for table in (got, wanted))
    return float(((values - expected).abs() / expected.abs().clamp(min=1)).max())


def _records_per_second(name: str, paths: list[str], runtime: Runtime, seconds: float) -> float:
    model = load_model(name, *runtime)
    batch = paths * ((_CPU_RECORDS if runtime.device.type == "cpu" else _GPU_RECORDS) // len(paths))
    model.predict(batch)
    start, done = time.perf_counter(), 0
    while not done or time.perf_counter() - start < seconds:
        done += len(model.predict(batch, workers=1))
    return done / (time.perf_counter() - start)


def _checked(name: str, check: Callable[[], float], tolerance: float) -> dict[str, object]:
    try:
        difference = check()
    except Exception as error:  # Whatever is broken, the other checks are still of use.
        return {"Check": name, "Difference": "", "Result": f"FAILED: {cause_of(error, name)}"}
    result = OK if difference <= tolerance else f"FAILED: over {tolerance:g}"
    return {"Check": name, "Difference": f"{difference:.0e}", "Result": result}


def run(device: str, precision: str, seconds: float) -> int:
    """Returns how many checks failed."""
    say(_versions())
    runtime = choose_runtime(device, precision)
    say(f"Device: {runtime}; {torch.get_num_threads()} CPU threads")
    kernels = [_checked(name, partial(check, runtime.device), _KERNEL_TOLERANCE) for name, check in _KERNELS.items()]
    say(f"Alignment back end: {alignment.backend_in_use(runtime.device)}\n\nKernels, against float64 on the CPU:")
    show_table(pd.DataFrame(kernels))
    say(
        "\nModels, against single records on the CPU. Speed includes reading simulated files of 12 leads, 10 s, 100 Hz:"
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"s{subject}.hea")) for subject in range(_SUBJECTS)]
        models = []
        for subject, path in enumerate(paths):
            write_wfdb(simulate(10, 100, subject=subject, ischemia=subject % 2 / 2).record, path)
        for name in shipped_models():
            row = _checked(name, partial(_model_difference, name, paths, runtime.device), _MODEL_TOLERANCE)
            is_timed = row["Result"] == OK and seconds > 0
            row["Records/s"] = round(_records_per_second(name, paths, runtime, seconds)) if is_timed else ""
            models.append(row)
    show_table(pd.DataFrame(models))
    failed = sum(row["Result"] != OK for row in (*kernels, *models))
    say(f"\nChecks that failed: {failed}" if failed else "\nAll checks passed.")
    return failed
