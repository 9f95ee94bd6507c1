"""The CUDA path, as far as it can be checked with no GPU."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

triton = pytest.importorskip("triton")


def test_the_interpreter_passes_the_tests_of_every_back_end():
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-m",
        "not cuda",
        str(Path(__file__).with_name("test_alignment.py")),
    ]
    run = subprocess.run(command, env=os.environ | {"TRITON_INTERPRET": "1"}, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-3000:]


@pytest.mark.parametrize("architecture", [75, 80, 90])
@pytest.mark.parametrize(
    ("dtype", "cost", "warp", "soft"), [("fp32", 1, 1, True), ("fp64", 2, 0, True), ("fp32", 0, 0, False)]
)
def test_the_kernels_compile_with_their_barriers(architecture, dtype, cost, warp, soft):
    from triton.backends.compiler import GPUTarget

    from ecgtorch.kernels.alignment_cuda import backward_kernel, forward_kernel

    settings = {"COST": cost, "WARP": warp, "SOFT": soft, "KEEP": soft, "BLOCK": 128}
    types = dict.fromkeys(("rows", "columns", "width", "double_band"), "i32") | dict.fromkeys(settings, "constexpr")
    for kernel in (forward_kernel, backward_kernel):
        signature = {name: types.get(name, "*i64" if "lengths" in name else f"*{dtype}") for name in kernel.arg_names}
        source = triton.compiler.ASTSource(kernel, signature, {k: v for k, v in settings.items() if k in signature})
        compiled = triton.compile(source, GPUTarget("cuda", architecture, 32), {"num_stages": 1})
        assert compiled.asm["cubin"] and "bar.sync" in compiled.asm["ptx"]
