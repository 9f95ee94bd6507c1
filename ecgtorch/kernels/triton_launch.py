"""Starting a Triton kernel."""

from typing import Any

import torch
from torch import Tensor

WARP_SIZE = 32
# Without a limit, the assembler spills a few registers of some kernels so as to fit one more program.
_MOST_REGISTERS = 128


def launch(kernel: Any, programs: int, warps: int, first: Tensor, *arguments: Any) -> None:
    """Run ``kernel(first, *arguments)`` on the device of ``first``."""
    if programs:
        with torch.cuda.device_of(first):
            kernel[(programs,)](first, *arguments, num_warps=warps, num_stages=1, maxnreg=_MOST_REGISTERS)
