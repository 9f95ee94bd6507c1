"""The diagnostic model's attributions."""

import torch
from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.inference.model import Model
from ecgtorch.inference.sources import Source, in_millivolts
from ecgtorch.models import DiagnosticNetwork
from ecgtorch.preprocessing import Examples

# Attribution starts at this share of the signal, since nearer to zero no beat can be told from rounding.
_FAINT = 0.05


class DiagnosticModel(Model):
    """A :class:`Model` that can also show which parts of an ECG speak for a label."""

    network: DiagnosticNetwork

    def attribute(self, record: Source, label: str, window: int = 0, steps: int = 32) -> tuple[Examples, Tensor]:
        """Find how much each sample of each lead speaks for ``label``, by integrated gradients.

        Args:
            record: A path or a :class:`Record`.
            label: One of :attr:`labels`.
            window: The number of the window to explain, counted from 0 among the record's usable windows.
            steps: The number of points on the path from a faint copy of the window to the window itself.

        Returns:
            That window as the network sees it, and each sample's share (lead, time) of the label's logit. The shares
            sum to about the difference between that logit and the logit of the same window at a twentieth of its size.
            The tracks of beat timing and type are held as they are.
        """
        if label not in self.labels:
            raise EcgError(f"the model has no label {label!r}; it has {', '.join(self.labels)}")
        signals, times = self.preprocessing(in_millivolts(record))
        if not -len(times) <= window < len(times):
            raise EcgError(f"the record has {len(times)} usable windows, so none numbered {window}")
        leads = len(self.preprocessing.leads)
        strip, tracks = signals[window].to(self.device).tensor_split([leads])
        sizes = _FAINT + (1 - _FAINT) * (torch.arange(steps, device=self.device) + 0.5) / steps
        with torch.enable_grad():
            path = (sizes[:, None, None] * strip).requires_grad_()
            logits = self.network(torch.cat([path, tracks.expand(steps, -1, -1)], 1))
            (gradient,) = torch.autograd.grad(logits[:, self.labels.index(label)].sum(), path)
        shares = (1 - _FAINT) * strip * gradient.mean(0)
        return Examples(signals[window, :leads], times[window]), shares.cpu()
