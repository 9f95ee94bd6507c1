"""The nearest sequences under a matcher, in bounded memory."""

import torch
from torch import Tensor

import ecgtorch.functional as F
from ecgtorch.models.distance import Matcher

# Queries and library are taken in parts of about this many numbers, which bounds the memory.
_NUMBERS_AT_ONCE = 1 << 22


def nearest_sequences(
    queries: Tensor, library: Tensor, warp: Matcher, count: int, shortlist: int | None = None
) -> tuple[Tensor, Tensor]:
    """The divergences per frame and the rows of each query's ``count`` nearest, on the CPU.

    Both sets are (item, frame, feature). With ``shortlist``, a query is aligned only with that many sequences: those
    that are nearest to it without any warping.
    """
    numbers = library.shape[1:].numel()
    own = torch.cat([warp(part, part) for part in library.split(_NUMBERS_AT_ONCE // numbers + 1)])
    listed = len(library) if shortlist is None else min(max(shortlist, count), len(library))
    is_full = listed == len(library)
    per_query = len(library) + (0 if is_full else listed * numbers)
    distances, rows = [], []
    for part in queries.split(_NUMBERS_AT_ONCE // max(per_query, 1) + 1):
        if is_full:
            candidates = torch.arange(listed, device=library.device).expand(len(part), -1)
            costs = F.pairwise(warp, part, library)
        else:
            candidates = torch.cdist(part.flatten(1), library.flatten(1)).topk(listed, largest=False).indices
            costs = warp(part.repeat_interleave(listed, 0), library[candidates.flatten()]).view(-1, listed)
        divergences = costs - (warp(part, part)[:, None] + own[candidates]) / 2
        best = divergences.topk(min(count, listed), largest=False)
        distances.append(best.values.clamp(min=0) / library.shape[1])
        rows.append(candidates.gather(1, best.indices))
    return torch.cat(distances).cpu(), torch.cat(rows).cpu()
