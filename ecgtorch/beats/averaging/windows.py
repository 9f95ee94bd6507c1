"""Beat windows, their quality and their median."""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from ecgtorch.errors import EcgError
from ecgtorch.tensors import as_float
from ecgtorch.tensors.padded import quantiles

# The commonest shape is found for each block of this many beats, so that it follows slow changes.
_BEATS_PER_TEMPLATE = 32
# A suspect beat's votes count by this much, so that it sets the shape only where there is hardly another.
_SUSPECT_STANDING = 0.1


def window_offsets(fs: float, before: float, after: float) -> Tensor:
    return torch.arange(-round(before * fs), round(after * fs) + 1)


def beat_windows(signal: Tensor, beats: Tensor, fs: float, before: float, after: float) -> Tensor:
    """Cut a window around each beat. What lies beyond the record's ends is NaN.

    Args:
        signal: The signal, of shape (..., time).
        beats: The sample indices of the beats, of shape (beat,).
        fs: The sampling rate in Hz.
        before: The seconds to keep before each beat.
        after: The seconds to keep after each beat. The samples at both ends are included.

    Returns:
        The windows, of shape (beat, ..., window). Gradients reach ``signal``.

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
    slots = windows.shape[1]
    size = min(slots, _BEATS_PER_TEMPLATE)
    numbers = torch.arange(slots, device=windows.device)
    shapes = (windows - windows.mean(-1, keepdim=True)).flatten(2)
    is_whole = shapes.sum(-1).isfinite() & (numbers < counts[:, None]) & is_inside
    shapes = normalize(torch.where(is_whole[..., None], shapes, 0.0), dim=-1, eps=1e-30)
    standing = (
        torch.ones_like(shapes[..., 0]) if is_suspect is None else torch.where(is_suspect, _SUSPECT_STANDING, 1.0)
    )
    blocks, standing = shapes[:, None], standing[:, None]
    if slots > size:
        # The last block ends with the last beat, and so overlaps the one before it.
        starts = numbers[::size].minimum((counts[:, None] - size).clamp(min=0))
        rows = torch.arange(shapes.shape[0], device=windows.device)[:, None, None]
        members = starts[..., None] + numbers[:size]
        blocks = blocks[:, 0][rows, members]
        standing = standing[:, 0][rows, members]
    votes = (blocks @ blocks.mT).clamp(min=0).square().square()
    medoid = (votes.sum(-1) * standing).argmax(-1)
    weights = votes.gather(-2, medoid[..., None, None].expand(-1, -1, 1, size))
    templates = normalize((weights @ blocks)[:, :, 0], dim=-1, eps=1e-30)
    return (shapes * (templates[:, numbers // size] if slots > size else templates)).sum(-1)


def median_in_table(windows: Tensor, chosen: Tensor) -> Tensor:
    """(batch, lead, window): the sample-wise median of the ``chosen`` (batch, slot) of (batch, slot, lead, window)."""
    return quantiles(windows.movedim(1, -1), chosen[:, None, None], (0.5,))[0][..., 0]


def beat_quality(windows: Tensor) -> Tensor:
    """Score each beat by its correlation with the commonest shape among its neighbours.

    Noisy and ectopic beats score low. The commonest shape is found locally, so a slow change of shape costs nothing.

    Args:
        windows: The beats, of shape (beat, ..., window), as :func:`beat_windows` cuts them.

    Returns:
        The scores, of shape (beat,), from −1 to 1. A beat that is flat or holds a gap scores 0.
    """
    if len(windows) == 0:
        return windows.new_zeros(0)
    return quality_in_table(windows[None], torch.full((1,), len(windows), device=windows.device))[0]


def median_beat(windows: Tensor) -> Tensor:
    """Take the median of several beats, sample by sample. A beat that is NaN at a sample is left out there.

    Args:
        windows: The beats, of shape (beat, ..., window), as :func:`beat_windows` cuts them.

    Returns:
        The median beat, of shape (..., window).

    >>> median_beat(torch.tensor([[1.0, 5.0], [3.0, torch.nan]]))
    tensor([2., 5.])
    """
    if len(windows) == 0:
        raise EcgError("a median beat needs at least one beat")
    known = ~windows.isnan().movedim(0, -1)
    (median,) = quantiles(as_float(windows).movedim(0, -1), known, (0.5,))
    return median[..., 0].masked_fill(~known.any(-1), torch.nan)
