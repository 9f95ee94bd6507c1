"""Where, and in which precision, a network runs."""

import torch

from ecgtorch.errors import EcgError

_PRECISIONS = {"32": None, "bf16": torch.bfloat16, "16": torch.float16}


def choose_device(device: str | torch.device) -> torch.device:
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError) as error:
        raise EcgError(f"device {str(device)!r} is not available: {str(error).splitlines()[0]}") from error


def choose_precision(precision: str | int) -> torch.dtype | None:
    """The type for autocast, or None for plain float32."""
    if str(precision) not in _PRECISIONS:
        raise EcgError(f"precision must be one of {', '.join(_PRECISIONS)}; got {precision!r}")
    return _PRECISIONS[str(precision)]


def to_device(batch: torch.Tensor, device: torch.device) -> torch.Tensor:
    if device.type == "cuda" and batch.device.type == "cpu":
        return batch.pin_memory().to(device, non_blocking=True)
    return batch.to(device)
