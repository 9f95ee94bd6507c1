"""Running a frame-by-frame network over a signal of any length."""

import copy
from collections.abc import Iterator
from functools import cache

import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from ecgtorch.functional import fill_gaps, resample
from ecgtorch.functional.gaps import has_gaps
from ecgtorch.models import Bundle

_SAMPLES_AT_ONCE = 1 << 17
_ROUNDING = 5e-6


class FrameNetwork:
    """A detector or delineator, ready for inference on the CPU."""

    def __init__(self, bundle: Bundle) -> None:
        self.fs, self.hop = float(bundle.preprocessing["fs"]), int(bundle.network.hop)  # type: ignore[arg-type]
        self.network = copy.deepcopy(bundle.network).cpu().eval()
        for unit in [module for module in self.network.modules() if isinstance(module, nn.Sequential)]:
            if len(unit) > 1 and isinstance(unit[1], nn.BatchNorm2d):
                unit[0], unit[1] = fuse_conv_bn_eval(unit[0], unit[1]), nn.Identity()  # type: ignore[type-var]
        self.network.requires_grad_(False).to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def at_own_rate(self, signal: Tensor, fs: float) -> Tensor:
        """(..., time) with gaps bridged, at the network's rate."""
        if has_gaps(signal):
            signal = torch.stack([_bridged(row) for row in signal.flatten(0, -2)]).view_as(signal)
        return resample(signal, fs, self.fs, zero_crossings=8)

    @torch.inference_mode()
    def __call__(self, signal: Tensor) -> Tensor:
        # The networks ignore size, so the rounding errors of a flat line could pass for a signal.
        low, high = signal.amin(-1, keepdim=True), signal.amax(-1, keepdim=True)
        return self.network(signal * (high - low > _ROUNDING * high.abs()))

    def pieces(self, signal: Tensor, core: int, margin: int) -> Iterator[Tensor]:
        """Logits (item, class, frame) of (item, lead, time), in consecutive pieces.

        A long signal is cut into a batch of stretches of ``core`` samples, each with ``margin`` to either side.
        """
        items, length = len(signal), signal.shape[-1]
        if length <= core + 2 * margin:
            yield self(signal)
            return
        frames, skip = -(-length // self.hop), margin // self.hop
        step = core * max(1, _SAMPLES_AT_ONCE // (core * signal.shape[:2].numel()))
        for start in range(0, length, step):
            stop = start + -(-min(step, length - start) // core) * core
            excerpt = signal[..., max(start - margin, 0) : stop + margin]
            excerpt = nn.functional.pad(excerpt, (max(margin - start, 0), max(stop + margin - length, 0)), "replicate")
            logits = self(excerpt.unfold(-1, core + 2 * margin, core).transpose(1, 2).flatten(0, 1))
            joined = logits[..., skip:-skip].unflatten(0, (items, -1)).transpose(1, 2).flatten(2)
            yield joined[..., : frames - start // self.hop]


def _bridged(row: Tensor) -> Tensor:
    # In pieces, since bridging holds several int64 copies.
    return torch.cat([fill_gaps(piece) if has_gaps(piece) else piece for piece in row.split(1 << 22)])


@cache
def shipped(name: str) -> FrameNetwork:
    return FrameNetwork(Bundle.load(name))
