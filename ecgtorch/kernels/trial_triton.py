"""A kernel too simple to be at fault. If it does not run, the machine lacks something that Triton needs."""

import torch
import triton
import triton.language as tl


@triton.jit
def trial_kernel(flag: tl.tensor) -> None:
    tl.store(flag, 1.0)


def launch_trial(device: torch.device) -> None:
    # Not by our own launcher, whose faults must not pass for the machine's.
    flag = torch.empty(1, dtype=torch.float32, device=device)
    with torch.cuda.device_of(flag):
        trial_kernel[(1,)](flag)
