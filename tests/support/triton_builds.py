"""Compiling Triton kernels for a card that need not be there."""

import re
import subprocess
import tempfile
from types import SimpleNamespace
from unittest.mock import patch

import triton
from triton.backends.compiler import GPUTarget

H100 = 90


def built_for(architecture, kernel, grid, args, kwargs):
    """The kernel as Triton's own launcher would build it for these arguments."""
    card = SimpleNamespace(
        get_current_device=lambda: architecture,  # Triton keeps what it has built by device.
        get_current_stream=lambda device: 0,
        get_current_target=lambda: GPUTarget("cuda", architecture, 32),
    )
    with patch.object(triton.runtime.driver, "_active", card):
        return kernel.run(*args, grid=grid, warmup=True, **kwargs)


def resources(built):
    """What a thread takes: its ``REG`` registers, and the bytes of ``STACK`` and ``LOCAL`` memory that it spills to."""
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(built.asm["cubin"])
        file.flush()
        text = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name], text=True)
    return {name: int(size) for name, size in re.findall(r"\b(REG|STACK|LOCAL):(\d+)", text)}
