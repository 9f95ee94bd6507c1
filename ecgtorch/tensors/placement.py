"""Where a tensor's values are, and moving them between host and device without needless waits."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_unflatten


def is_concrete(x: Tensor) -> bool:
    """Whether the values of ``x`` can be read: not while compiling, exporting, or under a fake mode or ``vmap``."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    return type(x) in (Tensor, torch.nn.Parameter) and not x.is_meta and not torch._C._are_functorch_transforms_active()


def is_readable(x: Tensor) -> bool:
    """Whether the values of ``x`` can be read without waiting for a device."""
    return x.is_cpu and is_concrete(x)


def upload(x: Tensor, device: torch.device) -> Tensor:
    """``x.to(device)``, which does not make the host wait for a GPU's queue."""
    if device.type == "cuda" and is_readable(x):
        return x.pin_memory().to(device, non_blocking=True)
    return x.to(device)


def _as_arrays(tensors: list[Tensor]) -> list[np.ndarray]:
    if all(tensor.is_cpu for tensor in tensors):
        return [tensor.numpy(force=True) for tensor in tensors]
    # A lone element counts as contiguous at any stride, but can be seen as bytes only at a stride of 1.
    parts = [x.detach().contiguous().as_strided((x.numel(),), (1,)).view(torch.uint8) for x in tensors]
    chunks = np.split(torch.cat(parts).cpu().numpy(), np.cumsum([len(part) for part in parts[:-1]]))
    types = (str(tensor.dtype).removeprefix("torch.") for tensor in tensors)
    return [chunk.copy().view(kind).reshape(x.shape) for chunk, kind, x in zip(chunks, types, tensors, strict=True)]


def download(tree: Any) -> Any:
    """The same tuples, lists and dictionaries with arrays in place of their tensors, for the price of one wait."""
    leaves, layout = tree_flatten(tree)
    arrays = iter(_as_arrays([leaf for leaf in leaves if isinstance(leaf, Tensor)]))
    return tree_unflatten([next(arrays) if isinstance(leaf, Tensor) else leaf for leaf in leaves], layout)


@lru_cache(maxsize=64)
def _kept(make: Callable[..., Any], arguments: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    # Made in inference mode, it could not take part in a later backward pass.
    with torch.inference_mode(False):
        return upload(torch.as_tensor(make(*arguments), dtype=dtype), device)


def constant(make: Callable[..., Any], *arguments: Any, like: Tensor) -> Tensor:
    """The array ``make(*arguments)`` in the type and on the device of ``like``. It is shared, so do not change it."""
    return (_kept if is_concrete(like) else _kept.__wrapped__)(make, arguments, like.dtype, like.device)
