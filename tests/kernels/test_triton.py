"""Every Triton kernel compiles without spills, and gives the right values in the interpreter.

``make test-tritons`` runs this file on the oldest and the newest Triton.
"""

import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import ecgtorch.functional as F
from ecgtorch import EcgError, kernels

pytest.importorskip("triton")

import triton
import triton.language as tl

from ecgtorch.kernels import arcs_triton, rows_triton
from ecgtorch.kernels.trial_triton import launch_trial

from simulated_gpu import NEEDS, can_simulate
from triton_builds import H100, built_for, resources


@pytest.mark.skipif(not can_simulate(), reason=NEEDS)
def test_the_interpreter_passes_the_tests_of_the_kernels_on_a_gpu():
    files = [str(Path(__file__).with_name(name)) for name in ("test_alignment.py", "test_fused.py")]
    command = [sys.executable, "-m", "pytest", "-q", "-m", "cuda", *files]
    run = subprocess.run(command, env=os.environ | {"TRITON_INTERPRET": "1"}, capture_output=True, text=True)
    assert run.returncode == 0 and "skipped" not in run.stdout, run.stdout[-3000:]


@pytest.fixture
def build(monkeypatch):
    """Gives the kernels that some work on CPU tensors would launch on a card."""

    def kernels_of(work, architecture=H100):
        built = []

        def launcher(kernel, grid):
            return lambda *args, **kwargs: built.append(built_for(architecture, kernel, grid, args, kwargs))

        monkeypatch.setattr("triton.runtime.jit.KernelInterface.__getitem__", launcher)
        monkeypatch.setenv("ECGTORCH_BACKEND", "cuda")
        work()
        assert built
        return built

    return kernels_of


def assert_lean(kernel):
    used = resources(kernel)
    assert used["STACK"] == used["LOCAL"] == 0 and 0 < used["REG"] <= 128, (kernel.name, used)


def every_kernel(dtype, length):
    def series(*shape):
        return torch.rand(*shape, dtype=dtype, requires_grad=True)

    rows = series(2, length).detach()
    launch_trial(rows.device)
    F.soft_dtw(series(2, length, 12), series(2, length, 12), band=length - 1)
    F.css_distance(series(2, 9, 2), series(2, 7, 2), 0.5)
    F.align(series(1, 70, 1).detach(), 0)
    rows_triton.moments(rows)
    rows_triton.fill_gaps(rows)
    for lengths in (None, torch.tensor([5, 9])):
        rows_triton.without_baseline(rows, lengths, 5, 2, torch.float64)
    arcs_triton.refined_tops(rows, rows, rows, rows > 0, 9)


@pytest.mark.parametrize(
    ("architecture", "dtype", "length"),
    [
        *((architecture, torch.float32, 300) for architecture in (75, 80, 86, 89, 100, 120)),
        *((H100, dtype, length) for dtype in (torch.float32, torch.float64) for length in (60, 300)),
    ],
)
def test_every_kernel_compiles_without_spills(architecture, dtype, length, build):
    built = build(lambda: every_kernel(dtype, length), architecture)
    source = "".join(path.read_text("utf-8") for path in Path(kernels.__file__).parent.rglob("*_triton.py"))
    assert {kernel.name for kernel in built} == set(re.findall(r"^def (\w+_kernel)\(", source, re.MULTILINE))
    for kernel in built:
        assert f".target sm_{architecture}" in kernel.asm["ptx"]
        assert kernel.name != "align_kernel" or re.search(r"bar(\.warp)?\.sync", kernel.asm["ptx"])
        assert_lean(kernel)


def test_two_alignment_kernels_serve_any_number_of_features(build):
    def work():
        for width in range(1, 65):
            F.soft_dtw(*torch.rand(2, 1, 300, width, requires_grad=True))

    for_few, for_many = set(build(work))
    assert_lean(for_few)
    assert_lean(for_many)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("function", ["soft_dtw", "css_distance", "align"])
def test_no_kind_of_alignment_spills_on_an_h100(function, dtype, build):
    def work():
        for gamma, band, gradients in itertools.product((0, 1), (None, 299), (False, True)):
            x = torch.rand(1, 300, 300 if function == "align" else 2, dtype=dtype, requires_grad=gradients)
            getattr(F, function)(*[x] * (1 if function == "align" else 2), gamma, band=band)

    for kernel in build(work):
        assert_lean(kernel)


def test_a_kernel_that_does_not_compile_gives_the_cause_and_not_its_source(build, monkeypatch):
    monkeypatch.setattr(rows_triton, "_LONG_BLOCK", (1000, 8))
    with pytest.raises(EcgError, match=r"fill_gaps_kernel fails with Triton [\d.]+: .*power of 2") as caught:
        build(lambda: rows_triton.fill_gaps(torch.rand(1, 900)))
    assert "tl." not in str(caught.value)


@triton.jit
def _lagging_kernel(out):
    first = tl.load(out)
    old, older = first, first
    while old < 9:
        old, older = old + 1, old
    tl.store(out, older)


def test_a_loop_that_only_the_interpreter_would_get_right_is_found():
    with pytest.raises(triton.TritonError, match="never change older"):
        built_for(H100, _lagging_kernel, (1,), [torch.zeros(1)], {})
