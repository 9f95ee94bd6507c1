"""Beat windows, their quality and their median."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from ecgtorch.errors import EcgError

_BEATS_PER_TEMPLATE = 32


def window_offsets(fs: float, before: float, after: float) -> Tensor:
    return torch.arange(-round(before * fs), round(after * fs) + 1)


def beat_windows(signal: Tensor, beats: Tensor, fs: float, before: float, after: float) -> Tensor:
    """Cut a window around each beat. What lies beyond the record's ends is NaN.

    Args:
        signal: (..., time).
        beats: (beat,) sample indices.
        fs: Sampling rate in Hz.
        before: Seconds before each beat.
        after: Seconds after it. Both ends are included.

    Returns:
        (beat, ..., window), with gradients to ``signal``.

    >>> beat_windows(torch.arange(6.0), torch.tensor([2, 5]), fs=1, before=1, after=1)
    tensor([[1., 2., 3.],
            [4., 5., nan]])
    """
    index = torch.as_tensor(beats).to(signal.device)[:, None] + window_offsets(fs, before, after).to(signal.device)
    inside = index.clamp(0, signal.shape[-1] - 1)
    return signal[..., inside].masked_fill(index != inside, torch.nan).movedim(-2, 0)


def beat_quality(windows: Tensor) -> Tensor:
    """Each beat's correlation with the commonest shape among its neighbours; 0 if it is flat or holds a gap.

    Noisy and ectopic beats score low. The template is local, so slow changes of shape do not.

    Args:
        windows: (beat, ..., window).

    Returns:
        (beat,), from −1 to 1.
    """
    count = len(windows)
    if count == 0:
        return windows.new_zeros(0)
    shapes = (windows - windows.mean(-1, keepdim=True)).flatten(1)
    shapes = normalize(torch.where(shapes.isfinite().all(-1, keepdim=True), shapes, 0.0), eps=1e-30)
    size = min(count, _BEATS_PER_TEMPLATE)
    starts = torch.arange(0, count, size, device=windows.device).clamp(max=count - size)
    blocks = shapes[starts[:, None] + torch.arange(size, device=windows.device)]
    likeness = blocks @ blocks.mT
    medoid = likeness.clamp(min=0).pow(4).sum(-1).argmax(-1)
    weights = likeness[torch.arange(len(blocks)), medoid].clamp(min=0).pow(4)
    templates = normalize((weights[..., None] * blocks).sum(1), eps=1e-30)
    return (shapes * templates[torch.arange(count, device=windows.device) // size]).sum(-1)


def median_beat(windows: Tensor) -> Tensor:
    """The sample-wise median of (beat, ..., window), over the beats that have that sample.

    >>> median_beat(torch.tensor([[1.0, 5.0], [3.0, torch.nan]]))
    tensor([2., 5.])
    """
    if len(windows) == 0:
        raise EcgError("a median beat needs at least one beat")
    # torch gives the lower of two middle values, which would make the result depend on polarity.
    return (windows.nanmedian(0).values - (-windows).nanmedian(0).values) / 2
