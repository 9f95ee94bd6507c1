"""ECG-like signals on which an export is compared with its model."""

import torch
from torch import Tensor

# Time from R and width in seconds, and height in mV, of P, Q, R, S and T.
_WAVES = ((-0.16, 0.025, 0.12), (-0.03, 0.008, -0.12), (0.0, 0.011, 1.1), (0.032, 0.01, -0.3), (0.27, 0.05, 0.3))
_COUNT = 5


def trial_signals(leads: int, fs: float, seconds: float) -> Tensor:
    """(record, lead, time) in mV at heart rates from 55 to 115, with wander and noise. Always the same."""
    generator = torch.Generator().manual_seed(0)
    time = torch.arange(round(seconds * fs)) / fs
    rr = 60 / torch.linspace(55.3, 115.3, _COUNT)[:, None, None]
    delays, widths, heights = torch.tensor(_WAVES).T[..., None]
    from_peak = (time - delays * rr.sqrt()) % rr - rr / 2
    waves = heights * (-0.5 * (from_peak / widths).square()).exp()
    shares = 0.8 + 0.4 * torch.randn(_COUNT, leads, len(_WAVES), generator=generator)
    noise = 0.01 * torch.randn(_COUNT, leads, len(time), generator=generator)
    return shares @ waves + 0.1 * (1.3 * time).sin() + noise
