"""Run and count a GPU code path without a GPU. Usage: python simulated_gpu.py MODULE_OR_SCRIPT [ARGS...]

A "cuda" tensor is host memory labelled cuda:0. During each op it is labelled cpu again, so a CPU kernel does the work.
A Triton kernel is compiled for an H100, and its custom op then takes its values from its CPU body. With
TRITON_INTERPRET=1 the kernel itself runs, slowly.

It shows that no tensor is left on the wrong device, but nothing of speed, rounding or races. It belongs to one thread,
and has no streams, events or second device. In place of a CUDA graph, its function runs again. It uses private parts
of torch, and works on 2.11 to 2.14.
"""

import ctypes
import hashlib
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import torch
from torch import Tensor
from torch.utils._python_dispatch import _disable_current_modes

from gpu_counts import INDEXING, Counting, memory_in

_TORCH = Path(torch.__file__).parent
_MIXED = "Expected all tensors to be on the same device, but found at least two devices, cuda:0 and cpu!"
NEEDS = "the simulated GPU needs Linux, g++ and a CUDA build of torch"


def can_simulate():
    return sys.platform == "linux" and torch.version.cuda is not None and shutil.which("g++") is not None


@cache
def _shim():
    if not can_simulate() or torch._C._cuda_getDeviceCount():
        raise RuntimeError(f"{NEEDS}, and no real GPU in CUDA_VISIBLE_DEVICES")
    source, folder = Path(__file__).with_name("shim.cpp"), Path(tempfile.gettempdir(), f"simulated-gpu-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    if folder.stat().st_uid != os.getuid():
        raise RuntimeError(f"{folder} belongs to another user")
    library = folder / f"{hashlib.sha256(source.read_bytes() + torch.__version__.encode()).hexdigest()[:16]}.so"
    if not library.exists():
        flags = ["-std=c++20", "-shared", "-fPIC", f"-I{_TORCH}/include", f"-L{_TORCH}/lib", "-lc10", "-ltorch_cpu"]
        subprocess.run(["g++", source, *flags, "-o", draft := library.with_suffix(f".{os.getpid()}")], check=True)
        draft.replace(library)
    return ctypes.PyDLL(str(library))


def _label(items, on_device):
    for item in items:
        label = _shim().label_tensor if isinstance(item, Tensor) else _shim().label_storage
        label(ctypes.c_void_p(item._cdata), ctypes.c_bool(on_device))


def _on_host(function, /, *args, **kwargs):
    _label(items := [item for item in memory_in(args, kwargs) if item.device.type == "cuda"], False)
    try:
        return function(*args, **kwargs)
    finally:
        _label(items, True)


def _on_device(result):
    _label(memory_in(result), True)
    return result


def _check_devices(op, named):
    """CUDA takes from the CPU only indices, and scalars that it reads."""
    for argument in op._schema.arguments:
        for item in memory_in(named.get(argument.name)):
            is_scalar = getattr(item, "ndim", None) == 0 and not argument.is_write and op._opname != "stack"
            is_index = argument.name == "indices" and op._opname in INDEXING
            if item.device.type == "cpu" and not (is_scalar or is_index):
                raise RuntimeError(f"{_MIXED} (argument {argument.name} of {op})")


class _Simulating(Counting):
    left_out = None  # Triton launches not run in the custom op under way, if there is one.

    def run_op(self, op, args, kwargs, named, writes):
        if writes and kwargs.get("device") is not None and kwargs["device"].index:
            raise RuntimeError("CUDA error: invalid device ordinal")
        if op._opname not in ("copy_", "_to_copy") and any(x.device.type == "cuda" for x in memory_in(args, kwargs)):
            _check_devices(op, named)
        if named.get("half_to_float"):  # Only CUDA's softmax changes type on the way, forwards or backwards.
            args = _on_host(Tensor.float, args[0]), args[1], False
        elif op._opname.endswith("softmax_backward_data"):
            args = *args[:3], args[0].dtype
        if writes and "device" in kwargs:
            kwargs = kwargs | {"device": torch.device("cpu")}
        result = _on_host(op, *args, **kwargs)
        return _on_device(result) if writes else result

    def count_sync(self):
        super().count_sync()
        if torch.cuda.get_sync_debug_mode():
            warnings.warn("called a synchronizing CUDA operation", stacklevel=2)

    def run_custom_op(self, op, args, kwargs):
        with patch.object(self, "left_out", 0):
            result = super().run_custom_op(op, args, kwargs)
            if not self.left_out:
                return result
        del result
        return self.track(_on_device(_on_host(op, *args, **kwargs)))

    def run_kernel(self, kernel, grid, args, kwargs):
        from triton_builds import H100, built_for

        if any(item.device.type != "cuda" for item in memory_in(args, kwargs)):
            raise ValueError("Pointer argument cannot be accessed from Triton (cpu tensor?)")
        if os.environ.get("TRITON_INTERPRET") == "1":
            with _disable_current_modes():
                _on_host(kernel.run, *args, grid=grid, warmup=False, **kwargs)
        elif self.left_out is None:
            raise RuntimeError("a Triton kernel outside a custom op needs TRITON_INTERPRET=1")
        else:
            built_for(H100, kernel, grid, args, kwargs)
            self.left_out += 1

    def stand_ins(self):
        """Also for what would call the driver, or reach a kernel without passing the mode."""

        def as_tensor(storage):
            return torch.empty(0, dtype=torch.uint8, device=storage.device).set_(storage)

        card = SimpleNamespace(name="Simulated GPU", major=9, minor=0, total_memory=16 << 30, multi_processor_count=64)
        answers = {"is_available": True, "device_count": 1, "get_device_properties": card, "is_bf16_supported": True}
        answers |= {"is_current_stream_capturing": False, "get_rng_state_all": [], "_lazy_init": None}
        answers |= {"get_rng_state": None, "set_rng_state": None}
        answers |= {"set_device": None, "current_device": 0, "_exchange_device": 0, "_maybe_exchange_device": 0}
        return {
            **super().stand_ins(),
            **{f"torch.cuda.{name}": lambda *_, a=answer, **__: a for name, answer in answers.items()},
            "torch.cuda.synchronize": lambda device=None: self.count_sync(),
            "ecgtorch.kernels.replay._recorded": partial,
            "torch.backends.cudnn.is_acceptable": lambda tensor: False,
            "torch.UntypedStorage.clone": lambda storage: as_tensor(storage).clone().untyped_storage(),
            "torch.UntypedStorage.to": lambda storage, **where: as_tensor(storage).to(**where).untyped_storage(),
            "torch._tensor_str._tensor_str": partial(_on_host, torch._tensor_str._tensor_str),
        }


def simulated_gpu():
    """A context manager that gives this thread one CUDA device, whose tensors are of no use outside such a block."""
    _shim().install()
    return _Simulating().counting()


def main():
    del sys.argv[0]
    if not sys.argv or sys.argv[0].startswith("-"):
        sys.exit(__doc__)
    target, is_script = sys.argv[0], sys.argv[0].endswith(".py")
    sys.path.insert(0, str(Path(target).resolve().parent if is_script else Path.cwd()))
    with simulated_gpu() as counts:
        try:
            (runpy.run_path if is_script else runpy.run_module)(target, run_name="__main__")
        finally:
            sites = (f"{number:8} {site}" for site, number in counts.sync_sites.most_common(10))
            print(counts, *sites, sep="\n", file=sys.stderr)


if __name__ == "__main__":
    main()
