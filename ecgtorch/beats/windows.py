"""Beat windows, their quality and their median."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from ecgtorch.errors import EcgError
from ecgtorch.functional._common import as_float
from ecgtorch.functional._padded import quantiles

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


def quality_in_table(
    windows: Tensor, counts: Tensor, is_inside: Tensor | bool = True, is_suspect: Tensor | None = None
) -> Tensor:
    """:func:`beat_quality` (batch, slot) of the first ``counts`` of each row of (batch, slot, ..., window).

    Windows where ``is_inside`` is false reach past their record, and count as holding a gap. A beat that
    ``is_suspect`` does not set the commonest shape.
    """
    slots, size = windows.shape[1], min(windows.shape[1], _BEATS_PER_TEMPLATE)
    numbers = torch.arange(slots, device=windows.device)
    shapes = (windows - windows.mean(-1, keepdim=True)).flatten(2)
    is_whole = shapes.sum(-1).isfinite() & (numbers < counts[:, None]) & is_inside
    shapes = normalize(torch.where(is_whole[..., None], shapes, 0.0), dim=-1, eps=1e-30)
    standing = torch.ones_like(shapes[..., 0]) if is_suspect is None else torch.where(is_suspect, 0.1, 1.0)
    blocks, standing = shapes[:, None], standing[:, None]
    if slots > size:
        # The last block ends with the last beat, and so overlaps the one before it.
        starts = numbers[::size].minimum((counts[:, None] - size).clamp(min=0))
        rows = torch.arange(shapes.shape[0], device=windows.device)[:, None, None]
        blocks, standing = (x[:, 0][rows, starts[..., None] + numbers[:size]] for x in (blocks, standing))
    votes = (blocks @ blocks.mT).clamp(min=0).square().square()
    medoid = (votes.sum(-1) * standing).argmax(-1)
    weights = votes.gather(-2, medoid[..., None, None].expand(-1, -1, 1, size))
    templates = normalize((weights @ blocks)[:, :, 0], dim=-1, eps=1e-30)
    return (shapes * (templates[:, numbers // size] if slots > size else templates)).sum(-1)


def median_in_table(windows: Tensor, chosen: Tensor) -> Tensor:
    """(batch, lead, window): the sample-wise median of the ``chosen`` (batch, slot) of (batch, slot, lead, window)."""
    return quantiles(windows.movedim(1, -1), chosen[:, None, None], (0.5,))[0][..., 0]


def beat_quality(windows: Tensor) -> Tensor:
    """Each beat's correlation with the commonest shape among its neighbours; 0 if it is flat or holds a gap.

    Noisy and ectopic beats score low. The template is local, so slow changes of shape do not.

    Args:
        windows: (beat, ..., window).

    Returns:
        (beat,), from −1 to 1.
    """
    if len(windows) == 0:
        return windows.new_zeros(0)
    return quality_in_table(windows[None], torch.full((1,), len(windows), device=windows.device))[0]


def median_beat(windows: Tensor) -> Tensor:
    """The sample-wise median of (beat, ..., window), over the beats that have that sample.

    >>> median_beat(torch.tensor([[1.0, 5.0], [3.0, torch.nan]]))
    tensor([2., 5.])
    """
    if len(windows) == 0:
        raise EcgError("a median beat needs at least one beat")
    known = ~windows.isnan().movedim(0, -1)
    return quantiles(as_float(windows).movedim(0, -1), known, (0.5,))[0][..., 0].masked_fill(~known.any(-1), torch.nan)
