"""A network that follows one lead's ST segment over minutes."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, gelu

from ecgtorch.errors import EcgError
from ecgtorch.models.network import Network
from ecgtorch.models.networks.layers import as_image, compressed
from ecgtorch.tensors import full_precision

# In seconds from the centre of the complex: the J point, the ST segment, its late part and the T wave.
_LEVELS = ((0.07, 0.09), (0.09, 0.15), (0.15, 0.21), (0.23, 0.33))
_COMPLEX, _T_WAVE = (-0.09, 0.05), (0.17, 0.39)
# In mV: the ST deviation under which nothing is ischemic, and how softly that sets in.
_LEAST_MV, _SOFTNESS_MV = 0.04, 0.012
# In training, one example in so many is judged a row at a time, as a short record is.
_ALONE = 8
# A row does not stand alone if it has so many neighbours.
_COMPANY = 12


def _around(x: Tensor, weights: Tensor, reach: int) -> Tensor:
    """The weighted mean of the rows up to ``reach`` away."""
    sums, totals = (avg_pool1d(y, 2 * reach + 1, 1, reach) for y in (x * weights, weights))
    return sums / totals.clamp(min=1e-9)


class CourseMonitor(Network):
    """Finds ischemia in the course of one lead's ST segment, T wave, QRS complex and heart rate.

    It maps (batch, channel, row), with any number of rows, to logits (batch, output, row). The channels are those of
    ``kind="course"`` in :class:`ecgtorch.preprocessing.Preprocessing`. It reads a few levels from each beat, since
    with whole beats it would learn its few subjects by their shapes. An output depends on 20 minutes to either side.

    Args:
        fs: The sampling rate of a beat in Hz.
        channels: The number of channels.
        outputs: The number of labels.
        before: How far a beat reaches before its complex, in seconds.
        members: The number of small networks whose logits are averaged.
        width: The number of features in each of them.
        depth: The number of convolutions over the rows, each of which reaches twice as far as the one before.
        odds: The factor by which the odds are raised, except in training. The episodes of a person that it has not
            seen look less ischemic to it than those that it learned from. The factor is squared for a row that stands
            alone, whose change has no course to prove it.
    """

    #: How many measurements :meth:`measurements` gives.
    measured = 21
    levels: Tensor

    def __init__(
        self,
        fs: float,
        channels: int,
        outputs: int = 1,
        before: float = 0.2,
        members: int = 4,
        width: int = 16,
        depth: int = 6,
        odds: float = 5.0,
    ) -> None:
        super().__init__()
        self.samples, self.members, self.log_odds = (channels - 3) // 2, members, math.log(odds)
        times = (torch.arange(self.samples) - round(before * fs)) / fs
        spans = [(times > start) & (times < end) for start, end in (*_LEVELS, _COMPLEX, _T_WAVE)]
        if not all(span.any() for span in spans):
            raise EcgError("this network needs preprocessing of the kind course, with beats of 50 Hz or more")
        levels = torch.stack(spans[: len(_LEVELS)]).float()
        self.register_buffer("levels", levels / levels.sum(1, keepdim=True), persistent=False)
        self.complex, self.t_wave = (slice(int(x.nonzero()[0]), int(x.nonzero()[-1]) + 1) for x in spans[-2:])
        size = members * width
        self.per_row = nn.Sequential(
            nn.Conv2d(self.measured, 2 * size, 1), nn.GELU(), nn.Conv2d(2 * size, size, 1, groups=members)
        )
        self.over_rows = nn.ModuleList(
            nn.Conv2d(size, size, (1, 3), padding=(0, 2**number), dilation=(1, 2**number), groups=members)
            for number in range(depth)
        )
        self.out = nn.Conv2d(size, members * outputs, 1, groups=members)

    def _parts(self, course: Tensor) -> tuple[Tensor, ...]:
        beat, reference, log_rr, usual_log_rr, clarity = course.split([self.samples, self.samples, 1, 1, 1], 1)
        return beat, reference, log_rr, usual_log_rr, clarity.square()

    def measurements(self, course: Tensor) -> Tensor:
        """Return what the network reads from each row, as (batch, measurement, row) in sizes of about 1."""
        beat, reference, log_rr, usual_log_rr, weights = self._parts(course)

        def around(x: Tensor, reach: int) -> Tensor:
            return _around(x, weights, reach)

        levels, usual = self.levels @ beat, self.levels @ reference
        st, deviation = levels[:, 1:2], (levels - usual)[:, 1:2]
        j_point, level, late, t_wave = around(levels, 3).split(1, 1)
        changes = around(levels - usual, 3)
        held = changes[:, 1:2]
        # Levels count in the direction of the deviation, so that a rise and a fall teach each other.
        sign = (held / _LEAST_MV).tanh()
        sizes = [around(deviation, 1), held, around(deviation, 10), level - around(st, 36), level - around(st, 180)]
        shapes = [changes[:, :1] - held, changes[:, 2:] - held, level, late - j_point]
        t_waves = [(t_wave - level) / 2, around(usual[:, 3:], 3) / 2]
        t_peaks = [around(x[:, self.t_wave], 3).amax(1, keepdim=True).clamp(min=0) + 0.1 for x in (beat, reference)]
        rate = around(log_rr, 1)
        rates = [rate - usual_log_rr, rate - around(log_rr, 120), around(log_rr, 24) - usual_log_rr, rate + 0.25]
        qrs_change = around((beat - reference)[:, self.complex], 2).abs().mean(1, keepdim=True)
        qrs_size = reference[:, self.complex].abs().mean(1, keepdim=True) + 0.07
        scatters = [around((st - around(st, 2)).abs(), 8), around((around(st, 1) - around(st, 8)).abs(), 60)]
        columns = [
            10 * sign * torch.cat([*sizes, *shapes, *t_waves], 1),
            sign,
            2 * (t_peaks[0] / t_peaks[1]).log(),
            4 * torch.cat([*rates, qrs_change / qrs_size], 1),
            50 * torch.cat(scatters, 1),
        ]
        return compressed(torch.cat(columns, 1))

    def _logits(self, course: Tensor, log_odds: float = 0.0) -> Tensor:
        """(member, batch, output, row)."""
        with full_precision(course):
            beat, reference, *_, weights = self._parts(course)
            deviation = _around(self.levels[1:2] @ (beat - reference), weights, 1)
            measurements = self.measurements(course)
        # A row without a beat is like one beyond the end, so padding changes nothing.
        presence = (weights > 0).to(course.dtype)
        mask = presence[:, None]
        features = self.per_row(as_image(measurements)) * mask
        for layer in self.over_rows:
            features = (features + gelu(layer(features))) * mask
        logits = self.out(features)[:, :, 0].to(course.dtype).unflatten(1, (self.members, -1)).transpose(0, 1)
        # The smaller of two logits, softly: the ST segment must deviate, and the change must look ischemic.
        deviates = ((deviation.abs() - _LEAST_MV) / _SOFTNESS_MV).expand_as(logits)
        company = avg_pool1d(presence, 2 * _COMPANY + 1, 1, _COMPANY) * 2
        return -torch.stack([-logits - log_odds * (2 - company.clamp(max=1)), -deviates]).logsumexp(0)

    def training_outputs(self, course: Tensor) -> tuple[Tensor, None]:
        """Return each member's logits (member, batch, output, row)."""
        count = len(course) // _ALONE
        if not count:
            return self._logits(course), None
        alone = self._logits(course[:count].mT.flatten(0, 1)[..., None])[..., 0].unflatten(1, (count, -1)).mT
        return torch.cat([alone, self._logits(course[count:])], 1), None

    def forward(self, course: Tensor) -> Tensor:
        return self._logits(course, self.log_odds).mean(0)
