"""The structured state-space model of Gu et al. (2022), as Mehari and Strodthoff (2023) used it for ECGs."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.models.baselines.baseline import Baseline
from ecgtorch.tensors import as_float, full_precision
from ecgtorch.transforms.printing import attributes_text

# The range from which each channel's step is drawn, per second. At 100 Hz it is the paper's, 0.001 to 0.1 a sample.
_STEPS_PER_SECOND = (0.1, 10.0)
# Each channel has a matrix of this side.
_LARGEST_STATE = 256


def _legendre_system(state: int) -> tuple[Tensor, Tensor, Tensor]:
    """HiPPO-LegS in the basis where it is rotations less ½ I and p pᵀ: their speeds, p, and the input's vector."""
    p = np.sqrt(np.arange(state) + 0.5)
    products = np.outer(p, p)
    speeds, vectors = np.linalg.eigh(-1j * (np.triu(products) - np.tril(products)))
    speeds, vectors = speeds[state // 2 :], vectors[:, state // 2 :]
    basis = math.sqrt(2) * np.stack([vectors.real, vectors.imag], -1).reshape(state, state)
    low_rank = torch.tensor(p @ basis, dtype=torch.float32)
    return torch.tensor(speeds, dtype=torch.float32), low_rank, math.sqrt(2) * low_rank


class StateSpace(nn.Module):
    """Filters each channel of (batch, channel, time) by its own linear system, forwards and backwards in time.

    The paper writes a system's matrix as a complex diagonal less one of rank 1. Here each pair of conjugates is a
    real 2 × 2 rotation, and the filter comes from powers of the matrix, since ONNX has no complex numbers.
    """

    def __init__(self, width: int, state: int, fs: float) -> None:
        super().__init__()
        self.width, self.state = width, state
        speeds, low_rank, entry = _legendre_system(state)
        low, high = (math.log(step / fs) for step in _STEPS_PER_SECOND)
        # Flat, so that no optimiser takes them for weight matrices and lets them decay.
        self.log_step = nn.Parameter(low + (high - low) * torch.rand(width))
        self.log_damping = nn.Parameter(torch.full((width * state // 2,), math.log(0.5)))
        self.speed, self.low_rank, self.entry = (nn.Parameter(x.repeat(width)) for x in (speeds, low_rank, entry))
        self.exit = nn.Parameter(torch.randn(width, 2, state))
        self.direct = nn.Parameter(torch.randn(width))

    def extra_repr(self) -> str:
        return attributes_text(self, "width", "state")

    def _rotations(self, real: Tensor, imaginary: Tensor) -> Tensor:
        """(channel, state, state) with a block [[real, imaginary], [−imaginary, real]] for each of (channel, pair)."""
        blocks = torch.stack([torch.stack([real, imaginary], -1), torch.stack([-imaginary, real], -1)], -2)
        apart = torch.eye(self.state // 2, dtype=real.dtype, device=real.device)
        return (blocks[:, :, :, None] * apart[:, None, :, None]).reshape(self.width, self.state, self.state)

    def _discrete(self) -> tuple[Tensor, Tensor]:
        """The matrix and the input's column after the bilinear transform, whose inverse is Woodbury's."""
        rate = 2 * (-self.log_step).exp()[:, None]
        real, imaginary = rate + self.log_damping.exp().view(self.width, -1), self.speed.view(self.width, -1)
        size = real.square() + imaginary.square()
        normal, p = self._rotations(real / size, imaginary / size), self.low_rank.view(self.width, -1, 1)
        inverse = normal - (normal @ p) @ (p.mT @ normal) / (1 + p.mT @ normal @ p)
        identity = torch.eye(self.state, dtype=rate.dtype, device=rate.device)
        return 2 * rate[..., None] * inverse - identity, 2 * inverse @ self.entry.view(self.width, -1, 1)

    def responses(self, length: int) -> Tensor:
        """Return the impulse responses (channel, direction, length)."""
        power, states = self._discrete()
        while states.shape[-1] < length:
            states, power = torch.cat([states, power @ states], -1), power @ power
        return self.exit @ states[..., :length]

    def forward(self, x: Tensor) -> Tensor:
        length = x.shape[-1]
        with full_precision(x):
            x, responses = as_float(x), self.responses(length)
            # One circular filter holds both directions. Its size is a power of two, which ONNX Runtime needs for speed.
            size = 1 << (2 * length - 1).bit_length()
            forwards = nn.functional.pad(responses[:, 0], (0, size - 2 * length))
            spectrum = torch.fft.rfft(torch.cat([forwards, responses[:, 1].flip(-1)], -1))
            filtered = torch.fft.irfft(torch.fft.rfft(nn.functional.pad(x, (0, size - length))) * spectrum, size)
            return filtered[..., :length].addcmul(x, self.direct[:, None])


class _Block(nn.Module):
    def __init__(self, width: int, state: int, fs: float, dropout: float) -> None:
        super().__init__()
        self.filters = StateSpace(width, state, fs)
        self.dropout = nn.Dropout1d(dropout)
        self.mix = nn.Linear(width, 2 * width)
        self.norm = nn.LayerNorm(width)

    def forward(self, x: Tensor) -> Tensor:
        """(batch, time, channel) to the same."""
        filtered = self.dropout(nn.functional.gelu(self.filters(x.mT)))
        mixed = nn.functional.glu(self.mix(filtered.mT))
        return self.norm(x + self.dropout(mixed.mT).mT)


class S4(Baseline):
    """Blocks of state-space filters that look both ways in time, each followed by a gate. It has a frame per sample.

    Args:
        fs: The sampling rate in Hz, to which the filters' first time scales are set.
        channels: The number of leads.
        outputs: The number of labels.
        depth: The number of blocks.
        width: The number of channels in them.
        state: The order of each channel's filter, which must be even.
        dropout: The share of the channels that is dropped in training.
        covariates: The number of columns of a second input.
        per_frame: Whether to answer for each frame.

    >>> S4(fs=100, channels=12, outputs=5, width=32)(torch.randn(2, 12, 250)).shape
    torch.Size([2, 5])
    """

    names = {"s4": {}}  # noqa: RUF012

    def __init__(
        self,
        fs: float,
        channels: int,
        outputs: int,
        depth: int = 4,
        width: int = 512,
        state: int = 8,
        dropout: float = 0.2,
        covariates: int = 0,
        per_frame: bool = False,
    ) -> None:
        super().__init__()
        if state % 2 or not 0 < state <= _LARGEST_STATE:
            raise EcgError(f"state must be even and at most {_LARGEST_STATE}, got {state}")
        self.body = nn.Sequential(
            nn.Linear(channels, width), *(_Block(width, state, fs, dropout) for _ in range(depth))
        )
        self.add_head(width, outputs, covariates, per_frame, dropout=None)

    def features(self, signals: Tensor) -> Tensor:
        return self.body(signals.mT).mT
