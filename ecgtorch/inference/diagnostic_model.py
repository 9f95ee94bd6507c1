"""The diagnostic model's attributions."""

import torch
from torch import Tensor

from ecgtorch._moved import moved_from
from ecgtorch.errors import EcgError
from ecgtorch.inference.model import Model
from ecgtorch.inference.sources import Source, in_millivolts
from ecgtorch.models import DiagnosticNetwork
from ecgtorch.preprocessing import Examples


class DiagnosticModel(Model):
    """A :class:`Model` that also shows what it sees."""

    network: DiagnosticNetwork

    def attribute(self, record: Source, label: str, window: int = 0, steps: int = 32) -> tuple[Examples, Tensor]:
        """How much each sample of each lead speaks for ``label``, by integrated gradients from a faint copy.

        Args:
            record: A path or a Record.
            label: One of :attr:`labels`.
            window: Which of the record's usable windows.
            steps: Points on the path.

        Returns:
            That window as the network sees it, and (lead, time) shares of its logit. They sum to about the logit's
            difference from that of the same window at a twentieth of its size. Tracks are held as they are.
        """
        if label not in self.labels:
            raise EcgError(f"the model has no label {label!r}; it has {', '.join(self.labels)}")
        signals, times = self.preprocessing(in_millivolts(record))
        if not -len(times) <= window < len(times):
            raise EcgError(f"the record has {len(times)} usable windows, so none numbered {window}")
        leads, faint = len(self.preprocessing.leads), 0.05
        strip, tracks = signals[window].to(self.device).tensor_split([leads])
        # From zero the path would cross sizes at which no beat can be told from rounding.
        sizes = faint + (1 - faint) * (torch.arange(steps, device=self.device) + 0.5) / steps
        with torch.enable_grad():
            path = (sizes[:, None, None] * strip).requires_grad_()
            logits = self.network(torch.cat([path, tracks.expand(steps, -1, -1)], 1))
            (gradient,) = torch.autograd.grad(logits[:, self.labels.index(label)].sum(), path)
        return Examples(signals[window, :leads], times[window]), ((1 - faint) * strip * gradient.mean(0)).cpu()


__getattr__ = moved_from(__name__)
