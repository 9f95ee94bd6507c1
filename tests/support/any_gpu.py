"""One CUDA device for the tests that ask for it: a real one if there is one, and otherwise the simulated one."""

import os
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import torch

from ecgtorch.kernels.triton_choice import fallback_cause, uses_triton

from gpu_counts import Counting
from simulated_gpu import can_simulate, simulated_gpu

# Asking starts the driver, which then keeps its devices whatever the environment says later.
IS_REAL = torch.cuda.is_available()
IS_POSSIBLE = IS_REAL or can_simulate()
_DEVICE = torch.device("cuda", 0)
_OWN_ANSWERS = {"is_available": torch.cuda.is_available, "device_count": torch.cuda.device_count}
if IS_REAL:
    torch.cuda.init()
    torch.cuda.device_count()


@contextmanager
def without_gpu():
    """Hide a real GPU from ecgtorch, Lightning and child processes, which would otherwise choose it."""
    with (
        patch.multiple(torch.cuda, is_available=lambda: False, device_count=lambda: 0),
        patch.dict(os.environ, CUDA_VISIBLE_DEVICES=""),
    ):
        yield


@contextmanager
def _real_gpu(counted):
    # TF32 would leave three digits of a convolution, and the tests hold the GPU to the CPU's results.
    with patch.multiple(torch.cuda, **_OWN_ANSWERS), torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
        torch.cuda.manual_seed_all(0)
        # Triton learns the card at its first launch, which must come before any test pretends to have another.
        uses_triton(_DEVICE)
        with Counting().counting() if counted else nullcontext() as counts:
            yield counts


@contextmanager
def any_gpu(counted=True):
    """Yields the counts of what happens on the device. It fails if plain torch had to stand in for the kernels.

    A real GPU that is not ``counted`` runs just as it does for a user.
    """
    with _real_gpu(counted) if IS_REAL else simulated_gpu() as counts:
        yield counts
    cause = fallback_cause(_DEVICE)
    assert not cause, f"the Triton kernels did not run: {cause}"
