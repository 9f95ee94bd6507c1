"""A beat detector in two stages, which also judges the quality of each lead."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, conv2d, max_pool1d, pad

from ecgtorch.models.network import Network
from ecgtorch.models.networks.detector import LEVEL_REACH, OVERALL_SHARE, STEPS_PER_FRAME, BeatDetector
from ecgtorch.models.networks.layers import as_image, conv, conv_unit, dilated_stack, mean_levels, run_padded
from ecgtorch.tensors import full_precision
from ecgtorch.tensors.padded import per_lead, within

# The length of a learned filter in samples: 150 ms at 100 Hz, which spans a wide complex.
_TAPS = 15
# How many samples a template reaches to either side of a beat: 140 ms at 100 Hz.
_TEMPLATE_REACH = 14
# It is added to the filters' moduli before their root is taken, whose gradient at zero would be infinite.
_ROOT_OFFSET = 0.1
# The squared slope is averaged over this many samples, so that a complex has one peak.
_POWER_SAMPLES = 5
# This share of a lead's largest window is added to each window's size, so that a flat stretch matches no template.
_SIZE_FLOOR = 0.01
# The second stage gets this many channels from ``_template_matches``.
_MATCHES = 3
# Quality is judged once in this many frames.
_FRAMES_PER_QUALITY = 4
# Keeps a flat lead from dividing by zero.
_TINY = 1e-12


class _Encoder(nn.Module):
    """One lead (row, 1, time) -> features per frame, from the moduli of filters over their local level."""

    def __init__(self, filters: int, width: int, dilations: list[int]) -> None:
        super().__init__()
        self.filters = nn.Parameter(conv(1, filters, _TAPS).weight.detach())
        self.layers = nn.Sequential(
            conv_unit(filters, width, 7, stride=STEPS_PER_FRAME), dilated_stack(width, 3, dilations)
        )

    def _energies(self, rows: Tensor, halves: Tensor | None) -> Tensor:
        # Without a mean, and smoothed by (1, 2, 1), a filter ignores both an offset and hum at half the rate.
        taps = pad(self.filters - self.filters.mean(-1, keepdim=True), (2, 2))
        taps = taps[..., :-2] + 2 * taps[..., 1:-1] + taps[..., 2:]
        reach = taps.shape[-1] // 2
        energy = conv2d(as_image(pad(rows, (reach, reach), "replicate")), taps, stride=(1, 2)).abs()
        total = energy[:, :, 0].mT @ energy.new_ones(energy.shape[1], 1)
        nearby, overall = mean_levels(total.mT, halves, STEPS_PER_FRAME, LEVEL_REACH)
        gain = energy.shape[1] / (nearby + OVERALL_SHARE * overall + _TINY)
        scaled = energy * gain.repeat_interleave(STEPS_PER_FRAME, -1)[:, None, :, : energy.shape[-1]]
        return scaled.add_(_ROOT_OFFSET).sqrt_()

    def forward(self, rows: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor | None]:
        halves = None if lengths is None else (lengths + 1) // 2
        with full_precision(rows):
            energies = self._energies(rows, halves)
        return run_padded(self.layers, energies, halves)


def _template_matches(rows: Tensor, lengths: Tensor | None, beats: Tensor, hop: int) -> Tensor:
    """(row, 3, frame): how well one lead (row, 1, time) matches its own mean complex, in shape and in size.

    The mean is taken where the probabilities ``beats`` (row, 1, frame) are high.
    """
    length = rows.shape[-1]
    held = pad(rows, (1, 1), "replicate")
    slope = held[..., 2:] - held[..., :-2]
    slope = slope if lengths is None else slope * within(lengths, length)[:, None]
    power = avg_pool1d(slope.square(), _POWER_SAMPLES, 1, _POWER_SAMPLES // 2)
    is_peak = power >= max_pool1d(power, 2 * hop + 1, 1, hop)
    # A beat is shared between two frames, so their sum is its probability.
    nearby = (beats + pad(beats, (0, 1))[..., 1:]).clamp(max=1).repeat_interleave(hop, -1)[..., :length]
    windows = pad(slope[:, 0], (_TEMPLATE_REACH, _TEMPLATE_REACH)).unfold(-1, 2 * _TEMPLATE_REACH + 1, 1).contiguous()
    sizes = avg_pool1d(slope.square(), windows.shape[-1], 1, _TEMPLATE_REACH).mul(windows.shape[-1]).sqrt()
    sizes = sizes + _SIZE_FLOOR * sizes.amax(-1, keepdim=True) + _TINY
    # Each beat counts by its shape alone, so that a large artefact does not take over.
    weights = nearby.square().square() * (is_peak & (power > 0))
    template = (weights / sizes) @ windows
    typical = ((weights * sizes.log()).sum(-1, keepdim=True) / (weights.sum(-1, keepdim=True) + _TINY)).exp()
    along = (template / (template.norm(dim=-1, keepdim=True) + _TINY)) @ windows.mT
    shape = along / sizes
    size = along / typical
    # This is 1 only where the shape matches and the size is the typical one.
    both = 2 * shape * sizes * typical / (sizes.square() + typical.square())
    matches = torch.cat([shape, size.tanh(), both], 1)
    return max_pool1d(pad(matches.clamp(min=0), (hop // 2, hop // 2 - 1)), hop, hop)


def _merged(features: Tensor, scores: Tensor, leads: int, live: Tensor | None) -> Tensor:
    """The mean of the leads' features, weighted frame by frame with the softmax of their ``scores``."""
    if leads == 1:
        return features
    scores = scores.unflatten(0, (-1, leads))
    if live is not None:
        scores = scores.masked_fill(~live[..., None, None, None], torch.finfo(scores.dtype).min)
    return as_image((scores.softmax(1) * features.unflatten(0, (-1, leads))).sum(1)[:, :, 0])


class RobustDetector(Network):
    """Finds QRS complexes in noisy signals, in two stages, and judges the quality of each lead.

    It maps (batch, lead, time) to logits (batch, 1, frame), with a frame for every 8 samples. A small first stage
    judges each lead's quality and finds the beats, which is enough for a clean signal. The second sees several seconds
    of rhythm, and how well each moment matches the lead's own mean complex. Both weigh the leads by their quality.
    Polarity, offset and unit do not matter.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads in training. The network takes any number.
        samples: The length of a training example. The network takes any length.
        outputs: The number of logits per frame, which is 1.
        filters: The number of filters at the start of the second stage. The first stage has half as many.
        width: The number of channels in the first stage. The second has one and a half times as many.
    """

    hop = BeatDetector.hop
    #: Samples per judgement of quality.
    quality_hop = _FRAMES_PER_QUALITY * hop
    #: How much the losses of the second and the first stage count.
    member_weights = (1.0, 0.6)

    def __init__(
        self, fs: float, channels: int, samples: int, outputs: int = 1, filters: int = 16, width: int = 32
    ) -> None:
        super().__init__()
        narrow = max(width // 2, 1)
        wide = 3 * width // 2
        self.first_encoder = _Encoder(max(filters // 2, 1), width, [1, 2])
        self.judge = nn.Sequential(
            conv_unit(width, narrow, 5, stride=_FRAMES_PER_QUALITY),
            dilated_stack(narrow, 3, [1, 3]),
            conv(narrow, 1, 1, bias=True),
        )
        self.first_attention = conv(width, 1, 1)
        self.first_head = nn.Sequential(dilated_stack(width, 3, [4]), conv(width, outputs, 1, bias=True))
        self.second_encoder = _Encoder(filters, wide, [1])
        self.hints = conv_unit(width + _MATCHES, wide, 3)
        self.second_attention = conv(wide, 1, 1)
        self.second_head = nn.Sequential(
            dilated_stack(wide, 3, [2, 4, 8, 13, 6, 3, 1]), conv(wide, outputs, 1, bias=True)
        )

    def _first_stage(
        self, signal: Tensor, lengths: Tensor | None, live: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Logits of beats and of quality; and the features and the quality of each lead's frames."""
        leads = signal.shape[1]
        rows = (signal - signal[..., :1]).flatten(0, 1)[:, None]
        features, frames = self.first_encoder(rows, per_lead(lengths, leads))
        quality, _ = run_padded(self.judge, features, frames)
        per_frame = quality.detach().repeat_interleave(_FRAMES_PER_QUALITY, -1)[..., : features.shape[-1]]
        merged = features if leads == 1 else _merged(features, self.first_attention(features) + per_frame, leads, live)
        logits, _ = run_padded(self.first_head, merged, None if frames is None else frames[::leads])
        return logits[:, :, 0], quality[:, 0, 0].unflatten(0, (-1, leads)), features, per_frame

    def lead_quality(self, signal: Tensor) -> Tensor:
        """Return only the logits of each lead's quality, (batch, lead, time / ``quality_hop``), for unpadded rows."""
        features, _ = self.first_encoder((signal - signal[..., :1]).flatten(0, 1)[:, None], None)
        return self.judge(features)[:, 0, 0].unflatten(0, (-1, signal.shape[1]))

    def first_look(
        self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Run only the first stage, on the arguments of :meth:`forward`.

        Returns:
            The logits of beats (batch, 1, frame), and those of quality (batch, lead, time / ``quality_hop``).
        """
        return self._first_stage(signal, lengths, live)[:2]

    def stages(
        self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return both results of :meth:`first_look`, and then the second stage's logits (batch, 1, frame)."""
        first, quality, first_features, per_frame = self._first_stage(signal, lengths, live)
        leads = signal.shape[1]
        rows = (signal - signal[..., :1]).flatten(0, 1)[:, None]
        sizes = per_lead(lengths, leads)
        features, frames = self.second_encoder(rows, sizes)
        with full_precision(signal):
            beats = first.detach().to(rows.dtype).sigmoid().expand(-1, leads, -1).flatten(0, 1)[:, None]
            beats = beats if frames is None else beats * within(frames, beats.shape[-1])[:, None]
            matches = _template_matches(rows.detach(), sizes, beats, self.hop)
        hints = as_image(torch.cat([first_features[:, :, 0], matches.to(first_features.dtype)], 1))
        features = features + run_padded(self.hints, hints, frames)[0]
        if leads > 1:
            features = _merged(features, self.second_attention(features) + per_frame, leads, live)
        second, _ = run_padded(self.second_head, features, None if frames is None else frames[::leads])
        return first, quality, second[:, :, 0]

    def training_outputs(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Return the two stages as members that each learn on their own, and the quality as one auxiliary label."""
        first, quality, second = self.stages(signal)
        return torch.stack([second, first]), quality.flatten(1)[None, :, None]

    def forward(self, signal: Tensor, lengths: Tensor | None = None, live: Tensor | None = None) -> Tensor:
        """Return the second stage's logits (batch, 1, frame).

        Args:
            signal: The leads, of shape (batch, lead, time). A shorter row must be padded with its last value.
            lengths: The rows' true lengths in samples, of shape (batch,), or None if no row is padded.
            live: A mask (batch, lead) that is false for the leads to ignore.
        """
        return self.stages(signal, lengths, live)[2]
