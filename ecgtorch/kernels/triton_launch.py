"""Starting a Triton kernel."""

from typing import Any

import torch
import triton
from torch import Tensor

from ecgtorch.errors import EcgError

WARP_SIZE = 32
# Without a limit, the assembler spills a few registers of some kernels so as to fit one more program.
_MOST_REGISTERS = 128


def _innermost(error: BaseException) -> str:
    """Triton wraps the cause once for each function on the way, and puts lines of source before it."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join((getattr(error, "error_message", None) or f"{type(error).__name__}: {error}").split())


def launch(kernel: Any, programs: int, warps: int, first: Tensor, *arguments: Any) -> None:
    """Run ``kernel(first, *arguments)`` on the device of ``first``."""
    if not programs:
        return
    try:
        with torch.cuda.device_of(first):
            kernel[(programs,)](first, *arguments, num_warps=warps, num_stages=1, maxnreg=_MOST_REGISTERS)
    except triton.TritonError as error:
        raise EcgError(
            f"ecgtorch's {kernel.fn.__name__} fails with Triton {triton.__version__}: {_innermost(error)}. "
            "Please report this fault; until it is mended, ECGTORCH_BACKEND=reference does without the kernels"
        ) from error
