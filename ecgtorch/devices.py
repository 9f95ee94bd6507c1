"""The one place that chooses a device and a precision, for training and for inference."""

import logging
import math
import multiprocessing
import os
import re
import sys
from typing import NamedTuple

import torch

from ecgtorch.errors import EcgError

log = logging.getLogger(__name__)

_MIXED_TYPES = {"32": None, "bf16": torch.bfloat16, "16": torch.float16}
# The compute capabilities of NVIDIA's Volta and Ampere.
_FIRST_WITH_TENSOR_CORES = (7, 0)
_FIRST_WITH_BFLOAT16 = (8, 0)
# More readers than this would outrun the process that takes their records.
_MOST_READERS, _CORES_PER_READER = 8, 8


class Runtime(NamedTuple):
    """Where a network runs, and its ``precision``: ``"32"``, or ``"bf16"`` or ``"16"`` for mixed precision."""

    device: torch.device
    precision: str

    @property
    def mixed_type(self) -> torch.dtype | None:
        """The type for autocast, or None for plain float32."""
        return _MIXED_TYPES[self.precision]

    def __str__(self) -> str:
        name = f" ({torch.cuda.get_device_properties(self.device).name})" if self.device.type == "cuda" else ""
        return f"{self.device}{name}, precision {self.precision}"


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]


def _has_kernels_for(major: int, minor: int) -> bool:
    """Binary code runs on later cards of its own generation, and PTX on every later card."""
    builds = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    return not builds or any(
        (int(first), int(second)) <= (major, minor) and (kind == "compute" or int(first) == major)
        for kind, first, second in builds
    )


def _fault_of(device: torch.device) -> str:
    """Why the installed torch cannot run on ``device``, or an empty string."""
    try:
        if device.type == "cuda":
            major, minor = torch.cuda.get_device_capability(device)
            if not _has_kernels_for(major, minor):
                return f"torch {torch.__version__} has no kernels for a GPU of compute capability {major}.{minor}"
        torch.ones(1, device=device).add_(1)
    except (RuntimeError, AssertionError, ImportError) as error:
        return _first_line(error)
    return ""


def _first_usable_gpu() -> torch.device | None:
    if not torch.cuda.is_available():
        return None
    for index in range(torch.cuda.device_count()):
        device = torch.device("cuda", index)
        fault = _fault_of(device)
        if not fault:
            return device
        log.warning("Not using %s: %s", device, fault)
    return None


def choose_device(device: str | torch.device) -> torch.device:
    """``"auto"`` is the first CUDA device that the installed torch can run on, or else the CPU."""
    if device == "auto":
        return _first_usable_gpu() or torch.device("cpu")
    try:
        chosen = torch.device(device)
    except RuntimeError as error:
        raise EcgError(f"device {str(device)!r} is not available: {_first_line(error)}") from error
    if fault := _fault_of(chosen):
        raise EcgError(f"device {str(device)!r} is not available: {fault}")
    return torch.empty(0, device=chosen).device


def own_device(device: str) -> torch.device:
    """:func:`choose_device`, except that several processes on a machine take its GPUs in turn, and so may share one."""
    rank = os.environ.get("LOCAL_RANK")
    if rank is None or device not in ("auto", "cuda") or not torch.cuda.is_available():
        return choose_device(device)
    own = torch.device("cuda", int(rank) % torch.cuda.device_count())
    fault = _fault_of(own) if device == "auto" else ""
    if fault:
        log.warning("Not using %s: %s", own, fault)
        return torch.device("cpu")
    return choose_device(own)


def _local_processes() -> int:
    return int(os.environ.get("LOCAL_WORLD_SIZE", 1))


def own_cores() -> int:
    """This process's share of the cores that it may run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(cores // _local_processes(), 1)


def can_fork() -> bool:
    """Forking is safe beside torch on Linux alone, and a daemon may have no children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def reading_workers(device: torch.device) -> int:
    """How many processes should read files for ``device``. A CPU that also computes has few cores to spare."""
    workers = own_cores() // _CORES_PER_READER if device.type == "cpu" else own_cores()
    return min(workers, _MOST_READERS) if own_cores() > 1 else 0


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware computes in bfloat16. Where torch emulates it, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device) >= _FIRST_WITH_BFLOAT16 and torch.cuda.is_bf16_supported()
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()


def _fastest_precision(device: torch.device) -> str:
    if has_bfloat16(device):
        return "bf16"
    has_tensor_cores = device.type == "cuda" and torch.cuda.get_device_capability(device) >= _FIRST_WITH_TENSOR_CORES
    return "16" if has_tensor_cores else "32"


def choose_runtime(device: str | torch.device, precision: str | int) -> Runtime:
    """Precision ``"auto"`` is bfloat16 where the hardware has it, float16 on a T4 or V100, and float32 elsewhere."""
    if str(precision) not in (*_MIXED_TYPES, "auto"):
        raise EcgError(f"precision must be one of {', '.join(_MIXED_TYPES)} or auto; got {precision!r}")
    chosen = choose_device(device)
    return Runtime(chosen, _fastest_precision(chosen) if precision == "auto" else str(precision))


def free_bytes(device: torch.device) -> int:
    """This process's share of what a CUDA device can still allocate, with the blocks that torch holds for reuse."""
    sharing = math.ceil(_local_processes() / torch.cuda.device_count())
    try:
        free = torch.cuda.mem_get_info(device)[0] // sharing
        return free + torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    except (RuntimeError, AssertionError):  # Not every driver tells. Running out then shrinks the batches.
        return torch.cuda.get_device_properties(device).total_memory // sharing
