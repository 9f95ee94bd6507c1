"""Running a frame-by-frame network over a batch of signals of any lengths."""

import copy
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from ecgtorch.beats.fixed_size import LeadGroups, SlidingWindows
from ecgtorch.beats.species import TimeScale
from ecgtorch.files.atomic import PathLike
from ecgtorch.functional.gaps import bridged
from ecgtorch.functional.resampling import resample_padded
from ecgtorch.io.limits import check_ecg_rate
from ecgtorch.models import Bundle
from ecgtorch.models.bundle import helper_folder
from ecgtorch.models.network import takes
from ecgtorch.targets.frames import BEAT_LABELS, HOPS
from ecgtorch.tensors import is_readable
from ecgtorch.tensors.padded import in_steps, lengths_of, step_for, take, within
from ecgtorch.transforms.printing import attributes_text

#: Half the length of the filter that brings a signal to a network's rate, in samples of the lower rate.
ZERO_CROSSINGS = 8
# A lead whose range is under this share of its level is flat but for rounding.
_ROUNDING = 5e-6
# These networks widen a sample into many channels, so they take half as many at once as most steps.
_MEMORY_WEIGHT = 2


def _holding_ends(signal: Tensor, lengths: Tensor) -> Tensor:
    return torch.where(within(lengths, signal.shape[-1])[:, None], signal, take(signal, lengths[:, None] - 1))


def at_rate(
    signal: Tensor,
    lengths: Tensor | None,
    fs: float,
    new_fs: float,
    scale: TimeScale,
    zero_crossings: int = ZERO_CROSSINGS,
) -> tuple[Tensor, Tensor | None]:
    """(batch, lead, time) without gaps, slowed by each row's ``scale`` and at ``new_fs``; and the new lengths.

    Each row holds its last value.
    """
    results = {
        factor: resample_padded(signal, lengths, fs / factor, new_fs, zero_crossings, has_gaps=False)
        for factor in scale.choices
    }
    if len(results) == 1:
        ((signal, lengths),) = results.values()
    else:
        longest = results[max(results)][0].shape[-1]
        signal = scale.select(lambda x: nn.functional.pad(results[x][0], (0, longest - results[x][0].shape[-1])))
        lengths = scale.select(lambda x: lengths_of(*results[x]))
    return (signal, None) if lengths is None else (_holding_ends(signal, lengths), lengths)


def fused(network: nn.Module) -> nn.Module:
    """A copy for inference, in which each convolution has taken in the batch normalisation after it."""
    network = copy.deepcopy(network).eval()
    for unit in [module for module in network.modules() if isinstance(module, nn.Sequential)]:
        if len(unit) > 1 and isinstance(unit[0], nn.Conv2d) and isinstance(unit[1], nn.BatchNorm2d):
            unit[0] = fuse_conv_bn_eval(unit[0], unit[1])  # type: ignore[type-var]
            unit[1] = nn.Identity()
    return network.requires_grad_(False).to(memory_format=torch.channels_last)  # type: ignore[call-overload]


class FrameNetwork(nn.Module):
    """A frozen copy of a network that gives a frame for every ``hop`` samples, by default as its labels ask.

    A network gets whole signals if it has that ``hop`` and takes the rows' ``lengths``. A detector must
    also take the ``live`` leads. Any other gets sliding windows.
    """

    def __init__(self, bundle: Bundle, hop: int | None = None) -> None:
        super().__init__()
        self.fs = check_ecg_rate(float(bundle.preprocessing["fs"]))
        self.hop = hop or HOPS[tuple(bundle.labels)]
        self.network: Any
        needed = ("lengths", "live") if tuple(bundle.labels) == BEAT_LABELS else ("lengths",)
        if getattr(bundle.network, "hop", None) == self.hop and all(takes(bundle.network, name) for name in needed):
            self.network = fused(bundle.network)
        else:
            leads, samples = bundle.input_shape
            self.network = SlidingWindows(frozen(bundle.network), (leads, samples), self.hop)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "hop")

    def count_frames(self, samples: int) -> int:
        """How many frames the network gives for so many samples. A part of a frame counts as one."""
        return -(-samples // self.hop)

    def at_own_rate(
        self, signal: Tensor, lengths: Tensor | None, fs: float, scale: TimeScale
    ) -> tuple[Tensor, Tensor | None]:
        return at_rate(bridged(signal), lengths, check_ecg_rate(fs), self.fs, scale)

    def without_flat_leads(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Zero the flat leads and say which are left. The networks ignore size, so rounding could pass for an ECG."""
        low, high = signal.amin(-1, keepdim=True), signal.amax(-1, keepdim=True)
        moves = high - low > _ROUNDING * high.abs()
        if is_readable(moves) and moves.all():
            return signal, moves[..., 0]
        return signal * moves, moves[..., 0]

    def forward(self, signal: Tensor, lengths: Tensor | None, live: Tensor | None) -> Tensor:
        signal = self.without_flat_leads(signal)[0]
        return self.network(signal, lengths) if live is None else self.network(signal, lengths, live)

    def pieces(
        self,
        signal: Tensor,
        lengths: Tensor | None,
        live: Tensor | None,
        core: int,
        margin: int,
        run: Callable[..., Tensor] | None = None,
    ) -> Iterator[Tensor]:
        """Logits (item, class, frame) of (item, lead, time), in consecutive pieces; or what ``run`` gives.

        A long signal is cut every ``core`` samples into stretches that overlap by two ``margin``. The cuts count from
        the start, so a row is cut in the same places in any batch.
        """
        run = run or self
        length = signal.shape[-1]
        if length <= core + margin:
            yield in_steps(run, signal, lengths, live, weight=_MEMORY_WEIGHT)
            return
        width = core + 2 * margin
        count = -(-(length - margin) // core)
        # Stretches of the full width run several at a time, and the shorter ones at the end run alone.
        whole = max(0, (length - width) // core + 1)
        step = step_for(signal.device, _MEMORY_WEIGHT * core * signal.shape[:2].numel())
        spans = [(first, min(first + step, whole)) for first in range(0, whole, step)]
        spans += [(first, first + 1) for first in range(whole, count)]
        skip = margin // self.hop
        for first, stop in spans:
            excerpt = signal[..., first * core : (stop - 1) * core + width]
            stretches = excerpt.unfold(-1, min(width, excerpt.shape[-1]), core).transpose(1, 2).flatten(0, 1)
            starts = core * torch.arange(first, stop, device=signal.device)
            sizes = None if lengths is None else (lengths[:, None] - starts).clamp(1, width).flatten()
            used = None if live is None else live[:, None].expand(-1, stop - first, -1).flatten(0, 1)
            logits = in_steps(run, stretches, sizes, used, weight=_MEMORY_WEIGHT).unflatten(0, (-1, stop - first))
            if first == 0:
                yield logits[:, 0, :, :skip]
            yield logits[..., skip : skip + core // self.hop].transpose(1, 2).flatten(2)


@cache
def _shipped_bundle(name: PathLike) -> Bundle:
    return Bundle.load(name)


def shipped(name: str | Path) -> FrameNetwork:
    """A new copy of the shipped detector or delineator of this name, on the CPU."""
    return FrameNetwork(_shipped_bundle(name))


@cache
def shared(name: str, device: torch.device) -> FrameNetwork:
    """The one copy on ``device`` that the plain functions use."""
    return shipped(name).to(device)


def frozen(network: nn.Module) -> nn.Module:
    """A copy for inference: in evaluation mode, and without gradients."""
    return copy.deepcopy(network).eval().requires_grad_(False)


def beat_classifier(bundle: Bundle) -> nn.Module:
    """A frozen copy. A network that takes the leads' ``weights`` gets all leads, and any other a few at a time."""
    network = frozen(bundle.network)
    if takes(network, "weights"):
        return network
    return LeadGroups(network, len(bundle.preprocessing["leads"]), bundle.decoding.get("timings"))


def shipped_helper(name: str) -> nn.Module:
    return fused(_shipped_bundle(helper_folder(name)).network)


def shipped_classifier(name: str | Path = "beat-types") -> nn.Module:
    return beat_classifier(_shipped_bundle(name))


@cache
def shared_classifier(device: torch.device) -> nn.Module:
    return shipped_classifier().to(device)
