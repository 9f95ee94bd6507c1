"""A small network that labels the rhythm of any leads, frame by frame."""

from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, interpolate, pad

from ecgtorch.models.network import Network
from ecgtorch.models.networks.layers import compressed, conv, conv_unit, dilated_stack, mean_levels, run_padded
from ecgtorch.tensors import full_precision
from ecgtorch.tensors.padded import per_lead

# The first layer takes this many samples as the channels of one step, which is far quicker than a strided convolution.
_PATCH = 4
# The baseline is the mean of so many cells of so many samples: 0.7 s at 100 Hz.
_BASELINE_CELLS, _CELL = 9, 8
# The signal's level is taken every so many patches, over these many of those steps to either side: 1.3 and 4.5 s.
_LEVEL_HOP, _LEVEL_REACHES = 8, (4, 14)
# A beat, a supraventricular one and a ventricular one.
_BEAT_MARKS = 3


class RhythmTracker(Network):
    """Labels the rhythm through time, from about nine seconds around each frame.

    It maps (batch, lead, time) to logits (batch, label, frame), with a frame for every 32 samples. Each lead passes the
    same layers, and they are then merged by attention. Their order, polarity, offset and unit do not matter.

    Args:
        fs: The sampling rate in Hz.
        channels: The number of leads in training. The network takes any number.
        samples: The length of a training example. The network takes any length.
        outputs: The number of labels.
        widths: The number of channels at each of four rates. The first two are for each lead.
    """

    hop = 32
    #: Samples per frame of the auxiliary labels, which say where the beats and the ectopic beats are.
    beat_hop = 16
    per_label = ("head",)

    def __init__(
        self, fs: float, channels: int, samples: int, outputs: int, widths: tuple[int, ...] = (32, 48, 64, 80)
    ) -> None:
        super().__init__()
        first, second, third, fourth = widths
        self.per_lead = nn.Sequential(
            conv_unit(_PATCH, first, 5),
            dilated_stack(first, 3, [1]),
            conv_unit(first, second, 5, stride=2),
            dilated_stack(second, 3, [1]),
        )
        self.attention = conv(second, 1, 5, dilation=3)
        self.beats = nn.Sequential(conv_unit(second, third, 5, stride=2), dilated_stack(third, 3, [1, 2, 4]))
        self.context = nn.Sequential(conv_unit(third, fourth, 3, stride=2), dilated_stack(fourth, 3, [1, 3, 5, 1]))
        self.beat_head = conv(third, _BEAT_MARKS, 3, bias=True)
        self.head = conv(fourth, outputs, 1, bias=True)

    def _patches(self, rows: Tensor, steps: Tensor | None) -> Tensor:
        """(row, 1, time) -> (row, patch, 1, step), without the baseline and over the level nearby."""
        length, reach = -(-rows.shape[-1] // _PATCH) * _PATCH, _CELL * (_BASELINE_CELLS // 2 + 1)
        held = pad(rows - rows[..., :1], (reach, reach + _CELL + -rows.shape[-1] % _CELL), "replicate")
        baseline = avg_pool1d(avg_pool1d(held, _CELL), _BASELINE_CELLS, 1)
        baseline = interpolate(baseline, scale_factor=_CELL, mode="linear")[..., _CELL : _CELL + length]
        patches = (held[..., reach : reach + length] - baseline).unflatten(-1, (-1, _PATCH))
        sizes = patches.abs().mean(-1)
        near, far = (mean_levels(sizes, steps, _LEVEL_HOP, reach)[0] for reach in _LEVEL_REACHES)
        level = (near + far).repeat_interleave(_LEVEL_HOP, -1)[..., : sizes.shape[-1], None]
        return compressed(3 * patches / (level + 1e-12)).permute(0, 3, 1, 2)

    def _features(self, signal: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor]:
        leads = signal.shape[1]
        steps = per_lead(None if lengths is None else (lengths + _PATCH - 1) // _PATCH, leads)
        with full_precision(signal):
            x = self._patches(signal.flatten(0, 1)[:, None], steps)
        x, steps = run_padded(self.per_lead, x, steps)
        if leads > 1:
            shares = run_padded(self.attention, x, steps)[0].permute(0, 2, 3, 1).unflatten(0, (-1, leads)).softmax(1)
            x = (shares * x.permute(0, 2, 3, 1).unflatten(0, (-1, leads))).sum(1).permute(0, 3, 1, 2)
        beats, steps = run_padded(self.beats, x, None if steps is None else steps[::leads])
        return beats, run_padded(self.context, beats, steps)[0]

    def training_outputs(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Return the logits as those of a single member, and the marks of the beats as one auxiliary label."""
        beats, context = self._features(signal, None)
        return self.head(context)[None, :, :, 0], self.beat_head(beats).flatten(1)[None, :, None]

    def forward(self, signal: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Return the logits. In a padded batch, give the ``lengths`` (batch,), and pad each row with its last value."""
        return self.head(self._features(signal, lengths)[1])[:, :, 0]
