"""Counting what happens on a CUDA device, real or simulated.

A launch is one op, which may be several kernels. ``peak_bytes`` leaves out workspaces and the allocator's cache. Work
in NumPy, SciPy or Numba is in no count, and neither is that of other threads and processes.
"""

import os
import sys
import weakref
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from unittest.mock import patch

import torch
from torch import DispatchKey, Tag, Tensor, UntypedStorage
from torch._library.custom_ops import OPDEFS
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import flop_registry

INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_WAITING = {"_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "linalg_eig"}  # Beside those that torch tags.
_NO_KERNEL = {"empty", "empty_like", "empty_strided", "new_empty", "new_empty_strided", "_unsafe_view", "is_pinned"}
_NOT_THE_CALLER = tuple(f"{Path(file).parent}{os.sep}" for file in (torch.__file__, __file__))


@dataclass
class Counts:
    """What happened since the block began, or since :meth:`reset`."""

    launches: int = 0  # Ops on the device, other than views and bare allocations.
    syncs: int = 0  # Times that the host waited for a result.
    uploads: int = 0  # Copies to the device without non_blocking. A real host waits for these too.
    flops: int = 0  # In the device's matrix products and convolutions.
    host_ops: int = 0  # Like launches and flops, for CPU tensors.
    host_flops: int = 0
    peak_bytes: int = 0
    live_bytes: int = field(default=0, repr=False)
    sync_sites: Counter[str] = field(default_factory=Counter, repr=False)

    def reset(self):
        vars(self).update(vars(Counts(peak_bytes=self.live_bytes, live_bytes=self.live_bytes)))


def memory_in(*trees):
    return [leaf for leaf in tree_leaves(trees) if isinstance(leaf, Tensor | UntypedStorage)]


def _waits(op, named):
    """Whether the host needs a value, or a size that depends on values."""
    if op._opname in INDEXING:
        indices = memory_in(named["indices"])
        is_fill = len(indices) == 1 and "values" in named and named["values"].is_cpu and not named.get("accumulate")
        return not is_fill and any(index.is_cuda and index.dtype in (torch.bool, torch.uint8) for index in indices)
    if op._opname.startswith(("masked_fill", "index_fill")):
        return isinstance(named["value"], Tensor) and named["value"].is_cuda
    is_tagged = Tag.dynamic_output_shape in op.tags or Tag.data_dependent_output in op.tags
    return (is_tagged or op._opname in _WAITING) and named.get("output_size") is None


def _flops(op, args, kwargs, result):
    formula = flop_registry.get(op._overloadpacket)
    return formula(*args, **kwargs, out_val=result) if formula else 0


class Counting(TorchDispatchMode):
    """Counts the ops, and lets the device run them. The simulated GPU replaces the methods that do the running."""

    def __init__(self):
        super().__init__()
        self.counts = Counts()
        self.sizes = {}  # Of the live storages.

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        kwargs, has = dict(kwargs or {}), op.has_kernel_for_dispatch_key
        if has(DispatchKey.CompositeImplicitAutograd) and not has(DispatchKey.CUDA):
            with self:  # Where autograd is off, as in inference mode, nothing has taken these apart yet.
                return op._op_dk(DispatchKey.CompositeImplicitAutograd, *args, **kwargs)
        target = args[0].device if op._opname == "copy_" else kwargs.get("device")
        reads = any(item.device.type == "cuda" for item in memory_in(args, kwargs))
        writes = reads if target is None else target.type == "cuda"
        is_work = not (op.is_view or Tag.inplace_view in op.tags or op._opname in _NO_KERNEL)
        if not (reads or writes):
            result = op(*args, **kwargs)
            self.counts.host_ops += is_work
            self.counts.host_flops += _flops(op, args, kwargs, result)
            return result
        if op._schema.name in OPDEFS:
            return self.run_custom_op(op, args, kwargs)
        named = dict(zip((argument.name for argument in op._schema.arguments), args, strict=False)) | kwargs
        if is_copy := op._opname in ("copy_", "_to_copy"):
            self.counts.uploads += named.get("src", args[0]).is_cpu and not named.get("non_blocking")
        if (is_copy and not writes) or _waits(op, named):
            self.count_sync()
        self.counts.launches += is_work and writes and op._opname != "_local_scalar_dense"
        result = self.run_op(op, args, kwargs, named, writes)
        self.counts.flops += _flops(op, args, kwargs, result)
        return self.track(result) if writes else result

    def count_sync(self):
        frame = sys._getframe()
        while frame.f_back and frame.f_code.co_filename.startswith(_NOT_THE_CALLER):
            frame = frame.f_back
        self.counts.syncs += 1
        self.counts.sync_sites[f"{frame.f_code.co_filename}:{frame.f_lineno}"] += 1

    def track(self, result):
        """Count the memory of an op's results until it is freed."""
        for storage in (tensor.untyped_storage() for tensor in memory_in(result)):
            if storage._cdata not in self.sizes:
                weakref.finalize(storage, self.free, storage._cdata)
            self.counts.live_bytes += storage.nbytes() - self.sizes.get(storage._cdata, 0)
            self.sizes[storage._cdata] = storage.nbytes()
        self.counts.peak_bytes = max(self.counts.peak_bytes, self.counts.live_bytes)
        return result

    def free(self, key):
        self.counts.live_bytes -= self.sizes.pop(key)

    def run_op(self, op, args, kwargs, named, writes):
        return op(*args, **kwargs)

    def run_custom_op(self, op, args, kwargs):
        """Its CUDA body runs in this mode, so that its own ops are counted."""
        with self:
            return op.redispatch(torch._C.DispatchKeySet(DispatchKey.CUDA), *args, **kwargs)

    def run_kernel(self, kernel, grid, args, kwargs):
        kernel.run(*args, grid=grid, warmup=False, **kwargs)

    def launch_kernel(self, kernel, grid, /, *args, **kwargs):
        self.counts.launches += 1
        self.run_kernel(kernel, grid, args, kwargs)

    def stand_ins(self):
        """What is replaced while the mode is on, by its dotted name."""
        wait = torch.cuda.synchronize
        return {
            "torch.cuda.synchronize": lambda device=None: self.count_sync() or wait(device),
            "triton.runtime.jit.KernelInterface.__getitem__": lambda *call: partial(self.launch_kernel, *call),
        }

    @contextmanager
    def counting(self):
        with ExitStack() as stack:
            for name, stand_in in self.stand_ins().items():
                stack.enter_context(patch(name, stand_in))
            stack.callback(torch._C._set_only_lift_cpu_tensors, torch._C._only_lift_cpu_tensors())
            torch._C._set_only_lift_cpu_tensors(True)  # Or torch.tensor(..., device="cuda") would bypass the mode.
            with torch.autograd.set_multithreading_enabled(False), self:
                yield self.counts
