"""Plain torch stands in for Triton only where the machine lacks something, and says what."""

import subprocess
import sys
import warnings

import pytest
import torch

import ecgtorch.functional as F
from ecgtorch import load_model
from ecgtorch.cli import device_checks as doctor
from ecgtorch.kernels import triton_choice

LAUNCHER = "triton.runtime.jit.KernelInterface.__getitem__"


@pytest.fixture
def patch(gpu):
    """Undone before the device checks that there was no fallback."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(triton_choice, "_faults", {})
        yield patch


def failing(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (None, "import of triton.language halted.* install the triton package"),
        (RuntimeError("Failed to find C compiler."), "Failed to find C compiler. To mend it, install a C compiler"),
        (subprocess.CalledProcessError(1, ["gcc", "a.c"]), "gcc failed with exit code 1.*Python's headers"),
        (PermissionError(13, "Permission denied", "/.triton"), "Permission denied.*TRITON_CACHE_DIR"),
        (AssertionError("libcuda.so cannot found!"), "libcuda.so cannot found.*driver"),
    ],
)
def test_a_machine_that_cannot_run_triton_gets_one_warning_with_the_cause_and_its_mend(patch, error, words):
    if error is None:
        patch.setitem(sys.modules, "triton.language", None)
    else:
        patch.setattr(LAUNCHER, failing(error))
    x, y = torch.randn(2, 3, 12, 2)
    with pytest.warns(UserWarning, match=words) as caught:
        for function in (F.soft_dtw, lambda x, _: F.fill_gaps(x), F.soft_dtw):
            torch.testing.assert_close(function(x.cuda(), y.cuda()).cpu(), function(x, y))
    assert len(caught) == 1


def test_a_fault_in_a_kernel_of_ours_is_raised_every_time(patch, record):
    patch.setattr("ecgtorch.kernels.alignment.cuda.launch", failing(AttributeError("our fault")))
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            with pytest.raises(AttributeError, match="our fault"):
                F.soft_dtw(*torch.randn(2, 3, 12, 2, device="cuda"))
        assert load_model("css-screen", "cuda").predict(record)["status"][0] == "AttributeError: our fault"


@pytest.mark.filterwarnings("ignore:Triton cannot run")
@pytest.mark.parametrize("cause", ["Failed to find C compiler", "ECGTORCH_BACKEND is set to reference"])
def test_the_doctor_fails_on_any_fallback(patch, cli, cause):
    checks = list(doctor.kernel_checks(torch.device("cuda", 0)))[:1]
    patch.setattr(doctor, "kernel_checks", lambda device: checks)
    patch.setattr(doctor, "shipped_models", lambda: ["ischemia-mlp"])
    if "compiler" in cause:
        patch.setattr(LAUNCHER, failing(RuntimeError(cause)))
    else:
        patch.setenv("ECGTORCH_BACKEND", "reference")
    (failure,) = (line for line in cli("doctor --seconds 0", 1).splitlines() if line.startswith("Triton"))
    assert "FAILED" in failure and cause in failure


def test_a_device_test_fails_on_a_fallback(on_gpu, monkeypatch):
    monkeypatch.setattr(triton_choice, "_faults", {torch.device("cuda", 0): "no compiler"})
    with pytest.raises(AssertionError, match="no compiler"), on_gpu():
        pass
