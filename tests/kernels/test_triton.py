"""The CUDA path, as far as it can be checked with no GPU."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

import ecgtorch.functional as F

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


def compiled_for(architecture, monkeypatch, work):
    """The kernel that ``work`` would launch on such a card, built by Triton's own launcher."""
    from triton.backends.compiler import GPUTarget

    from ecgtorch.kernels.alignment_triton import align_kernel

    card = SimpleNamespace(
        get_current_device=lambda: architecture,
        get_current_stream=lambda device: 0,
        get_current_target=lambda: GPUTarget("cuda", architecture, 32),
    )
    run, kernels = align_kernel.run, []
    monkeypatch.setattr(triton.runtime.driver, "_active", card)
    monkeypatch.setattr(align_kernel, "run", lambda *args, **kw: kernels.append(run(*args, **kw | {"warmup": True})))
    monkeypatch.setenv("ECGTORCH_BACKEND", "cuda")
    work()
    (kernel,) = kernels
    return kernel


def series(*shape, dtype=torch.float32):
    return torch.rand(*shape, dtype=dtype, requires_grad=True)


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90])
@pytest.mark.parametrize(
    "work",
    [
        lambda: F.soft_dtw(series(2, 300, 12), series(2, 300, 12)),
        lambda: F.css_distance(series(2, 9, 2, dtype=torch.float64), series(2, 7, 2), 0.5),
        lambda: F.align(torch.rand(1, 70, 1), 0, band=3),
    ],
    ids=["soft-dtw", "css", "hard"],
)
def test_the_kernel_compiles_with_its_barriers(architecture, work, monkeypatch):
    kernel = compiled_for(architecture, monkeypatch, work)
    assert kernel.asm["cubin"] and f".target sm_{architecture}" in kernel.asm["ptx"]
    assert "bar.sync" in kernel.asm["ptx"] or "bar.warp.sync" in kernel.asm["ptx"]
