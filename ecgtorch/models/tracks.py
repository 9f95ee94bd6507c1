"""The channels that say what the beat networks found, and the layers that read them."""

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.functional._padded import ordered
from ecgtorch.models.layers import as_image, conv_unit, dilated_stack

#: The channels, in order. All but the first two hold the value of the nearest beat, or 0 where that is unknown.
TRACKS = (
    "pulse",  # 1 at a beat, falling to 0 within 50 ms
    "quality",  # of the best lead, from 0 to 1
    "rr_before",  # in seconds
    "rr_after",
    "rr_change",  # the log of the second over the first
    "earliness",  # the log of the usual interval nearby over that before the beat
    "supraventricular",  # the probabilities of three types
    "ventricular",
    "unreadable",  # or paced
    "likeness",  # the correlation of the complex with the usual one
    "size",  # the log of its size over that of the usual one
    "p_likeness",  # the correlation of the stretch that holds the P wave with that of the usual beat
    "p_size",  # the size of that stretch in the usual beat, as a share of the complex
    "pr",  # in seconds
    "qrs",
    "qt",
)
# A track holds a beat's value until the next, so a few frames a second see every beat.
_FRAME_SECONDS = 0.12
_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
# In seconds. It stands in for an unknown interval, whose own figure says that it is unknown.
_USUAL_RR = 0.8
_FIGURES = 22


def split_tracks(examples: Tensor) -> tuple[Tensor, Tensor]:
    """(batch, channel, time) -> its leads and its tracks."""
    return examples[:, : -len(TRACKS)], examples[:, -len(TRACKS) :]


def count_leads(channels: int) -> int:
    if channels <= len(TRACKS):
        raise EcgError("this network needs tracks; set model.preprocessing.tracks=true")
    return channels - len(TRACKS)


def _signed_root(x: Tensor) -> Tensor:
    """It keeps the few per cent of sinus arrhythmia in sight beside the halved interval of a premature beat."""
    return x * (x.square() + 1e-4).pow(-0.25)


def track_figures(tracks: Tensor, fs: float) -> Tensor:
    """(batch, track, time) -> (batch, figure, frame), each of a size near 1."""
    track = dict(zip(TRACKS, tracks[..., :: max(1, round(_FRAME_SECONDS * fs))].unbind(1), strict=True))
    has_rr, has_p, has_qt = ((track[name] > 0).to(tracks.dtype) for name in ("rr_before", "pr", "qt"))
    before, after = (torch.where(track[name] > 0, track[name], _USUAL_RR) for name in ("rr_before", "rr_after"))
    change, earliness = 2 * _signed_root(track["rr_change"]), 2 * _signed_root(track["earliness"])
    figures = [
        *(3 * (rr / _USUAL_RR).log() for rr in (before, after)),
        *(change, change.abs(), earliness, earliness.abs(), has_rr, has_p, has_qt),
        *(3 * (track[name] + 1e-4).sqrt() for name in ("supraventricular", "ventricular", "unreadable", "p_size")),
        *(3 * (1.001 - track[name]).sqrt() for name in ("quality", "likeness")),
        *(2 * track["size"], 2 * track["p_likeness"]),
        25 * (track["pr"] - 0.16) * has_p,
        40 * (track["qrs"] - 0.1) * (track["qrs"] > 0),
        *(20 * (track["qt"] / before**power - 0.42) * has_qt for power in (0, 1 / 3, 1 / 2)),
    ]
    return torch.stack(figures, 1).clamp(-5, 5)


class TrackEncoder(nn.Module):
    """(batch, figure, frame) of :func:`track_figures` -> (batch, ``size``).

    It sees how each figure is spread over the strip, and patterns of a few seconds. The features ``beside``
    (batch, ``extra``, frame), which come from the signal itself, join the figures in those patterns.
    """

    def __init__(self, width: int, extra: int = 0) -> None:
        super().__init__()
        self.patterns = nn.Sequential(
            conv_unit(_FIGURES + extra, width, 1), conv_unit(width, width, 3, 2), dilated_stack(width, 3, [1, 2, 4])
        )
        spreads = _FIGURES * (len(_SHARES) + 1)
        self.spreads = nn.Sequential(nn.BatchNorm1d(spreads), nn.Linear(spreads, width), nn.ReLU())
        self.size = 2 * width
        self.dense = nn.Sequential(nn.BatchNorm1d(3 * width), nn.Linear(3 * width, self.size), nn.ReLU())

    def forward(self, figures: Tensor, beside: Tensor | None = None) -> Tensor:
        rising = ordered(figures)
        quantiles = [rising[..., round(share * (figures.shape[-1] - 1))] for share in _SHARES]
        patterns = self.patterns(as_image(figures if beside is None else torch.cat([figures, beside], 1)))[:, :, 0]
        spreads = self.spreads(torch.cat([*quantiles, figures.mean(-1)], 1))
        return self.dense(torch.cat([patterns.mean(-1), patterns.amax(-1), spreads], 1))
