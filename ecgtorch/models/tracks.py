"""The channels that say what the beat networks found, and the layers that read them."""

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.networks.layers import as_image, conv_unit, dilated_stack
from ecgtorch.tensors.padded import ordered
from ecgtorch.transforms.printing import attributes_text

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
"""The names, in order, of the channels that describe a strip's beats to a network, and that follow its leads.

All but the first two hold the value of the nearest beat, or 0 where that is unknown.
"""

# A track holds a beat's value until the next, so a few frames a second see every beat.
_FRAME_SECONDS = 0.12
# The quantiles that say how a figure is spread over the strip.
_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
# In seconds. It stands in for an unknown interval, whose own figure says that it is unknown.
_USUAL_RR = 0.8
# An adult's usual intervals in seconds, each with the gain per second that brings a deviation to a size near 1.
_USUAL_PR, _PR_GAIN = 0.16, 25
_USUAL_QRS, _QRS_GAIN = 0.1, 40
_USUAL_QT, _QT_GAIN = 0.42, 20
# QT is divided by these powers of RR: uncorrected, by Fridericia's formula and by Bazett's.
_QT_POWERS = (0, 1 / 3, 1 / 2)
# Figures are clipped to this size, so that one wrong measurement cannot outweigh the rest.
_LARGEST_FIGURE = 5
# The number of figures that ``track_figures`` gives.
_FIGURES = 22


def split_tracks(examples: Tensor) -> tuple[Tensor, Tensor]:
    """(batch, channel, time) -> its leads and its tracks."""
    return examples[:, : -len(TRACKS)], examples[:, -len(TRACKS) :]


def count_leads(channels: int) -> int:
    if channels <= len(TRACKS):
        raise EcgError("this network needs tracks; set model.preprocessing.tracks=true")
    return channels - len(TRACKS)


def _signed_root(x: Tensor) -> Tensor:
    """A root keeps the few per cent of sinus arrhythmia in sight beside the halved interval of a premature beat."""
    return x * (x.square() + 1e-4).pow(-0.25)


def track_figures(tracks: Tensor, fs: float) -> Tensor:
    """Turn (batch, track, time) into (batch, figure, frame). The plain factors bring each figure to a size near 1."""
    hop = max(1, round(_FRAME_SECONDS * fs))
    track = dict(zip(TRACKS, tracks[..., ::hop].unbind(1), strict=True))
    has_rr, has_p, has_qt = ((track[name] > 0).to(tracks.dtype) for name in ("rr_before", "pr", "qt"))
    before, after = (torch.where(track[name] > 0, track[name], _USUAL_RR) for name in ("rr_before", "rr_after"))
    change = 2 * _signed_root(track["rr_change"])
    earliness = 2 * _signed_root(track["earliness"])
    figures = [
        *(3 * (rr / _USUAL_RR).log() for rr in (before, after)),
        *(change, change.abs(), earliness, earliness.abs(), has_rr, has_p, has_qt),
        *(3 * (track[name] + 1e-4).sqrt() for name in ("supraventricular", "ventricular", "unreadable", "p_size")),
        *(3 * (1.001 - track[name]).sqrt() for name in ("quality", "likeness")),
        *(2 * track["size"], 2 * track["p_likeness"]),
        _PR_GAIN * (track["pr"] - _USUAL_PR) * has_p,
        _QRS_GAIN * (track["qrs"] - _USUAL_QRS) * (track["qrs"] > 0),
        *(_QT_GAIN * (track["qt"] / before**power - _USUAL_QT) * has_qt for power in _QT_POWERS),
    ]
    return torch.stack(figures, 1).clamp(-_LARGEST_FIGURE, _LARGEST_FIGURE)


class TrackEncoder(nn.Module):
    """(batch, figure, frame) of :func:`track_figures` -> (batch, ``size``).

    It sees how each figure is spread over the strip, and patterns of a few seconds. The features ``beside``
    (batch, ``extra``, frame), which come from the signal itself, join the figures in those patterns.
    """

    def __init__(self, width: int, extra: int = 0) -> None:
        super().__init__()
        self.width, self.extra = width, extra
        self.patterns = nn.Sequential(
            conv_unit(_FIGURES + extra, width, 1), conv_unit(width, width, 3, 2), dilated_stack(width, 3, [1, 2, 4])
        )
        spreads = _FIGURES * (len(_SHARES) + 1)
        self.spreads = nn.Sequential(nn.BatchNorm1d(spreads), nn.Linear(spreads, width), nn.ReLU())
        self.size = 2 * width
        self.dense = nn.Sequential(nn.BatchNorm1d(3 * width), nn.Linear(3 * width, self.size), nn.ReLU())

    def extra_repr(self) -> str:
        return attributes_text(self, "width", "extra")

    def forward(self, figures: Tensor, beside: Tensor | None = None) -> Tensor:
        rising = ordered(figures)
        quantiles = [rising[..., round(share * (figures.shape[-1] - 1))] for share in _SHARES]
        inputs = figures if beside is None else torch.cat([figures, beside], 1)
        patterns = self.patterns(as_image(inputs))[:, :, 0]
        spreads = self.spreads(torch.cat([*quantiles, figures.mean(-1)], 1))
        return self.dense(torch.cat([patterns.mean(-1), patterns.amax(-1), spreads], 1))
