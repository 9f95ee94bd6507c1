"""Whether Triton can run on this machine.

A trivial kernel decides that, once. So an error in any other kernel is a fault of ours, and is raised.
"""

import os
import subprocess
import warnings
from importlib import import_module

import torch

from ecgtorch.errors import EcgError

BACKENDS = ("reference", "cpu", "cuda")
_C_TOOLS = "install a C compiler and Python's headers, such as Debian's gcc and python3-dev, or set CC"
# For each device that has been tried: why Triton cannot run there, or an empty string.
_faults: dict[torch.device, str] = {}


def forced_backend() -> str | None:
    chosen = os.environ.get("ECGTORCH_BACKEND") or None
    if chosen and chosen not in BACKENDS:
        raise EcgError(f"ECGTORCH_BACKEND must be one of {', '.join(BACKENDS)}; got {chosen!r}")
    return chosen


def _cause_and_mend(error: Exception) -> str:
    cause = " ".join(str(error).split()) or type(error).__name__
    if isinstance(error, ModuleNotFoundError):
        return f"{cause}. To mend it, install the triton package that your build of torch asks for"
    if isinstance(error, subprocess.CalledProcessError):
        return f"{error.cmd[0]} failed with exit code {error.returncode}. To mend it, {_C_TOOLS}"
    if "compiler" in cause or (isinstance(error, FileNotFoundError) and error.filename == os.environ.get("CC")):
        return f"{cause.rstrip('.')}. To mend it, {_C_TOOLS}"
    if isinstance(error, OSError):
        return f"{cause}. To mend it, set TRITON_CACHE_DIR to a folder that you can write to"
    return f"{cause.rstrip('.')}. To mend it, check that the NVIDIA driver and the card suit this version of Triton"


def _fault_of(device: torch.device) -> str:
    try:
        import_module("triton.language")
    except ImportError as error:
        return _cause_and_mend(error)
    from triton.compiler.errors import CompilationError

    from ecgtorch.kernels.trial_triton import launch_trial

    try:
        launch_trial(device)
    except (CompilationError, torch.OutOfMemoryError):
        raise
    except Exception as error:  # Triton has no one type of error for a missing compiler, header or driver.
        return _cause_and_mend(error)
    return ""


def uses_triton(device: torch.device) -> bool:
    """For a CUDA device. The first call warns if plain torch has to do the work of the kernels."""
    if forced_backend():
        return forced_backend() == "cuda"
    if device not in _faults:
        _faults[device] = fault = _fault_of(device)
        if fault:
            warnings.warn(f"Triton cannot run on {device}, so far slower plain torch is used: {fault}.", stacklevel=2)
    return not _faults[device]


def fallback_cause(device: torch.device) -> str:
    """Why plain torch has done the work of the kernels on a CUDA device so far, or an empty string."""
    if forced_backend() not in (None, "cuda"):
        return f"ECGTORCH_BACKEND is set to {forced_backend()}"
    return _faults.get(device, "")
