"""The checks of ``ecgtorch doctor``: whether this installation is right on a device, and how fast."""

import platform
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path

import pandas as pd
import torch

from ecgtorch.cli.kernel_checks import kernel_checks
from ecgtorch.devices import Runtime, reading_workers
from ecgtorch.inference import load_model
from ecgtorch.inference.rows import OK
from ecgtorch.io import write_wfdb
from ecgtorch.io.reading import cause_of
from ecgtorch.kernels.triton_choice import fallback_cause
from ecgtorch.models import shipped_models
from ecgtorch.simulation import simulate
from ecgtorch.version import __version__

_PACKAGES = ("torch", "triton", "numba", "numpy", "lightning", "onnxruntime", "onnxruntime-gpu")
# On a GPU the networks' convolutions may round to TF32, which has three digits.
_MODEL_TOLERANCE = 1e-2
_SUBJECTS, _CPU_RECORDS, _GPU_RECORDS = 8, 32, 4096


def versions() -> str:
    parts = [f"ecgtorch {__version__}", f"Python {platform.python_version()}"]
    for name in _PACKAGES:
        try:
            parts.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            continue
    return ", ".join([*parts, f"CUDA {torch.version.cuda}" if torch.version.cuda else "torch without CUDA"])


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
        done += len(model.predict(batch, workers=reading_workers(runtime.device)))
    return done / (time.perf_counter() - start)


def _checked(name: str, check: Callable[[], float], tolerance: float) -> dict[str, object]:
    try:
        difference = check()
    except Exception as error:  # Whatever is broken, the other checks are still of use.
        return {"Check": name, "Difference": "", "Result": f"FAILED: {cause_of(error, name)}"}
    result = OK if difference <= tolerance else f"FAILED: over {tolerance:g}"
    return {"Check": name, "Difference": f"{difference:.0e}", "Result": result}


def check_kernels(device: torch.device) -> pd.DataFrame:
    rows = [_checked(*check) for check in kernel_checks(device)]
    if device.type == "cuda":
        cause = fallback_cause(device)
        result = f"FAILED: plain torch ran in place of the kernels: {cause}" if cause else OK
        rows.append({"Check": "Triton", "Difference": "", "Result": result})
    return pd.DataFrame(rows)


def check_models(runtime: Runtime, seconds: float) -> pd.DataFrame:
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
    return pd.DataFrame(models)
