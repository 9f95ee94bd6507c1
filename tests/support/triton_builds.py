"""Compiling Triton kernels for a card that need not be there."""

import ast
import re
import subprocess
import tempfile
from types import SimpleNamespace
from unittest.mock import patch

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler.code_generator import CodeGenerator

H100 = 90
_find_carries = CodeGenerator._find_carries


def _checked_carries(generator, loop, before, *others, **keywords):
    """Triton takes a variable for constant if a loop's first pass gives it its old value. Its interpreter does not."""
    carries = _find_carries(generator, loop, before, *others, **keywords)
    nodes = [node for statement in loop.body for node in ast.walk(statement)]
    counters = [node.target for node in nodes if isinstance(node, ast.For)]
    changed = {x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store) and x not in counters}
    lost = changed & set(before) - {*carries[0], "_"}
    assert not lost, f"the compiled loop would never change {', '.join(sorted(lost))}"
    return carries


def built_for(architecture, kernel, grid, args, kwargs):
    """The kernel as Triton's own launcher would build it for these arguments."""
    card = SimpleNamespace(
        get_current_device=lambda: architecture,  # Triton keeps what it has built by device.
        get_current_stream=lambda device: 0,
        get_current_target=lambda: GPUTarget("cuda", architecture, 32),
    )
    with (
        patch.object(triton.runtime.driver, "_active", card),
        patch.object(CodeGenerator, "_find_carries", _checked_carries),
    ):
        return kernel.run(*args, grid=grid, warmup=True, **kwargs)


def resources(built):
    """What a thread takes: its ``REG`` registers, and the bytes of ``STACK`` and ``LOCAL`` memory that it spills to."""
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(built.asm["cubin"])
        file.flush()
        text = subprocess.check_output([triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name], text=True)
    return {name: int(size) for name, size in re.findall(r"\b(REG|STACK|LOCAL):(\d+)", text)}
