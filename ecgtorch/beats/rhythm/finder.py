"""How likely each rhythm is at each moment, for a batch of raw signals."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d

from ecgtorch.beats.detection.finder import Detection
from ecgtorch.beats.detection.quality import POOR
from ecgtorch.beats.frames import FrameNetwork
from ecgtorch.beats.rhythm.labels import FRAME_SECONDS, LABELS
from ecgtorch.beats.species import TimeScale
from ecgtorch.errors import EcgError
from ecgtorch.functional.gaps import extents, may_have_gaps
from ecgtorch.functional.lynn import highpass_padded
from ecgtorch.io.record import as_leads
from ecgtorch.models import Bundle
from ecgtorch.models.readout import Readout
from ecgtorch.tensors import constant, full_precision, joined
from ecgtorch.tensors.padded import in_steps, lengths_of, take
from ecgtorch.transforms.printing import attributes_text

DEFAULT_RHYTHM_MODEL = "arrhythmia"
# Of the standard leads, these show the atria and the ventricles best.
_PREFERRED = ("II", "V1", "V5")
# In frames: the stretches into which a long signal is cut, and their margins.
_CORE, _MARGIN = 1024, 32
# The frames over which each label's probability is averaged. A lasting rhythm is clearer over a longer time.
_AVERAGED = {"vf": 5, "vt": 5, "af": 61, "flutter": 61, "svt": 9, "block": 61, "paced": 31, "noise": 7}
# These say nothing for or against the lasting rhythm that they interrupt.
_INTERRUPTING = ("vf", "vt", "noise")
# Where under this share of the frames around is clear, a probability fades, since it rests on so little.
_LEAST_CLEAR = 0.15
# In beats a second, counted over so many frames.
_RACING, _COUNTED_FRAMES = 1.6, 15


class RhythmNetwork(FrameNetwork):
    """A frozen copy of a model of intervals whose labels are some of ``LABELS``."""

    def __init__(self, bundle: Bundle) -> None:
        settings = bundle.preprocessing
        if bundle.target != "intervals" or not set(bundle.labels) <= set(LABELS):
            raise EcgError(f"is no model of rhythms, which has the target intervals and some of {', '.join(LABELS)}")
        if settings.get("tracks") or bundle.covariates:
            raise EcgError("a model of rhythms must take the signal alone, without tracks or covariates")
        super().__init__(bundle, round(FRAME_SECONDS * settings["fs"]))
        self.labels, self.highpass = list(bundle.labels), settings["highpass"]
        self.readout = Readout(bundle.target, **bundle.calibration)

    def probabilities(self, signal: Tensor, lengths: Tensor | None, fs: float) -> dict[str, Tensor]:
        """(batch, frame) for each of ``LABELS``. One that the network lacks is never found."""
        count = -int(-signal.shape[-1] / fs // FRAME_SECONDS)
        signal, lengths = self.at_own_rate(signal, lengths, fs, TimeScale.of("human", signal))
        if self.highpass:
            signal = highpass_padded(signal, lengths, self.fs, self.highpass).nan_to_num()
        pieces = self.pieces(signal, lengths, None, _CORE * self.hop, _MARGIN * self.hop)
        values = self.readout(joined(pieces, self.count_frames(signal.shape[-1])))
        # At some rates, a frame is no whole number of the network's samples.
        frames = (torch.arange(count, device=signal.device) + 0.5) * (FRAME_SECONDS * self.fs / self.hop)
        values = values[..., frames.long().clamp(max=values.shape[-1] - 1)]
        return dict.fromkeys(LABELS, torch.zeros_like(values[:, 0])) | dict(
            zip(self.labels, values.unbind(1), strict=True)
        )


def _mean_around(values: Tensor, weights: Tensor, inside: Tensor, frames: int) -> Tensor:
    sums, totals, room = avg_pool1d(torch.stack([values * weights, weights, inside], 1), frames, 1, frames // 2).unbind(
        1
    )
    return sums / totals.maximum(_LEAST_CLEAR * room).clamp(min=1e-6)


class RhythmFinder(nn.Module):
    """A human's (batch, lead, time) at ``fs`` -> the probabilities (batch, label, frame) of ``LABELS``.

    It reads three of the standard leads, or else all. A frame without any signal is noise.
    """

    def __init__(self, network: RhythmNetwork, fs: float, leads: Sequence[str]) -> None:
        super().__init__()
        self.network, self.fs = network, fs
        self.count = min(len(_PREFERRED), len(leads)) if set(leads) & set(_PREFERRED) else len(leads)
        self.ranks = tuple(len(leads) * (1 + (lead in _PREFERRED)) - row for row, lead in enumerate(leads))

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "count")

    def _chosen(self, signal: Tensor) -> Tensor:
        """The best lead is read again in place of a flat one."""
        moves = in_steps(extents, signal.flatten(0, 1)).view(signal.shape[:2]) > 0
        ranks, rows = (moves * constant(tuple, self.ranks, like=signal)).topk(self.count)
        return signal[
            torch.arange(signal.shape[0], device=signal.device)[:, None], torch.where(ranks > 0, rows, rows[:, :1])
        ]

    def add_to(self, detection: Detection, signal: Tensor) -> Detection:
        """From the raw ``signal``, which still has a pacemaker's spikes. An animal's rhythm is not judged."""
        vf, vt, *others = (self(signal, detection.lengths) * (detection.scale.factors == 1)[..., None]).unbind(1)
        beats, starts = detection.beats, torch.arange(vf.shape[-1], device=vf.device) * (FRAME_SECONDS * self.fs)
        frames = detection.frames_of_beats(vf.shape[-1])
        is_clear = beats.present & (detection.quality.at(beats.samples / self.fs).amax(1) > POOR)
        counts = torch.zeros_like(vf).scatter_add(-1, frames, is_clear.to(vf.dtype))
        inside = (starts < lengths_of(signal, detection.lengths)[:, None]).to(vf.dtype)
        # Where the detector sees one clear beat after another, the ventricles may race, but they do not fibrillate.
        has_beats = _mean_around(counts, inside, inside, _COUNTED_FRAMES) > _RACING * FRAME_SECONDS
        return detection._replace(rhythms=torch.stack([vf * ~has_beats, vt + vf * has_beats, *others], 1))

    @torch.no_grad()
    def forward(self, signal: Tensor, lengths: Tensor | None = None) -> Tensor:
        signal = self._chosen(signal.detach())
        with full_precision(signal):
            found = self.network.probabilities(signal, lengths, self.fs)
        starts = (torch.arange(found["noise"].shape[-1], device=signal.device) * (FRAME_SECONDS * self.fs)).long()
        starts = starts.clamp(max=signal.shape[-1] - 1).expand(signal.shape[0], -1)
        is_inside = is_known = starts < lengths_of(signal, lengths)[:, None]
        if may_have_gaps(signal):
            is_known = is_inside & take(signal, starts).isfinite().any(1)
        found = {label: torch.where(is_known, values, float(label == "noise")) for label, values in found.items()}
        inside = is_inside.to(signal.dtype)
        clear = (1 - sum(found[label] for label in _INTERRUPTING)).clamp(min=0)  # type: ignore[union-attr]
        weights = {label: inside if label in _INTERRUPTING else clear for label in LABELS}
        return torch.stack([_mean_around(found[x], weights[x], inside, _AVERAGED[x]) for x in LABELS], 1)


@cache
def shared_rhythm_network(device: torch.device) -> RhythmNetwork:
    """The one copy on ``device`` of the shipped network."""
    with torch.inference_mode(False):
        return RhythmNetwork(Bundle.load(DEFAULT_RHYTHM_MODEL)).to(device)


def shared_rhythm_finder(fs: float, leads: Sequence[str], device: torch.device) -> RhythmFinder:
    return RhythmFinder(shared_rhythm_network(device), fs, leads)


def with_rhythms(detection: Detection, signal: Any) -> Detection:
    """The detection of one raw signal whose leads have no names, with what the shipped network finds in it."""
    leads = as_leads(signal)
    return shared_rhythm_finder(detection.fs, ("",) * len(leads), leads.device).add_to(detection, leads[None])
