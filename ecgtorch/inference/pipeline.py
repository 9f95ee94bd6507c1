"""The whole path from raw signals to results, as one module."""

from collections.abc import Sequence
from contextlib import nullcontext
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.functional.alignment import Lengths
from ecgtorch.functional.gaps import extents
from ecgtorch.inference.pooling import FirstExample, Pooling, mean_over
from ecgtorch.io.electrodes import PLACEMENTS
from ecgtorch.preprocessing.checks import checked_batch, with_amplitude_check
from ecgtorch.preprocessing.stage import ExampleTable, Stage
from ecgtorch.preprocessing.status import EMPTY, Status, Verdict
from ecgtorch.tensors import upload
from ecgtorch.tensors.padded import for_chosen
from ecgtorch.transforms.printing import attributes_text


class Findings(NamedTuple):
    """All that a pipeline finds in a batch, as tensors or, on the host, as arrays.

    Attributes:
        values: (batch, column).
        status: (batch,).
        example_values: (batch, slot, column), for each beat or window.
        example_status: (batch, slot), −1 for an empty slot.
        samples: (batch, slot), where each lies at the model's rate.
        present: (batch, lead): which of the model's leads the scored examples have.
        verdict: On the records as a whole, before any example was scored.
        rhythms: Their probabilities (batch, label, frame), where ``predict`` has judged them too.
    """

    values: Any
    status: Any
    example_values: Any
    example_status: Any
    samples: Any
    present: Any
    verdict: Verdict
    rhythms: Any = None


class Pipeline(nn.Module):
    """A model with all its preprocessing as one ``nn.Module``, as :meth:`Model.pipeline` returns it.

    It maps raw signals (batch, lead, time) in mV to values (batch, column) and a status (batch,).
    A row's status is a :class:`ecgtorch.preprocessing.Status`. Where it is not 0, the row's values are NaN. A row's
    result does not depend on the other rows or on its padding. On a GPU the host waits only where a model follows
    each beat's waves or type, as ``delineator`` and ``rhythm`` do, and then once for a usual batch of human ECGs.

    Attributes:
        fs: The sampling rate of the input in Hz.
        leads: The names of the input's leads, in order.
        columns: The names of the values.
        covariates: The names of the covariates that it must be given, in order.
    """

    #: The type in which the network runs under autocast, or None for plain float32.
    mixed_type: torch.dtype | None = None
    covariates: Sequence[str] = ()

    def __init__(self, fs: float, leads: Sequence[str], columns: Sequence[str]) -> None:
        super().__init__()
        self.fs = fs
        self.leads = tuple(leads)
        self.columns = list(columns)

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "leads", "columns")

    def _examine(self, signals: Tensor, lengths: Tensor | None, reference: Tensor | None, *given: Tensor) -> Findings:
        raise NotImplementedError

    def _checked(self, signals: Tensor, lengths: Lengths) -> Tensor | None:
        sizes = checked_batch(signals, lengths, len(self.leads))
        if next(chain(self.parameters(), self.buffers())).device != signals.device:
            with torch.inference_mode(False):
                self.to(signals.device)
        return sizes

    @torch.no_grad()
    def placements(self, signals: Tensor, lengths: Lengths = None) -> list[str]:
        """Say how each row's electrodes seem to sit: ``"correct"``, or a fault such as ``"inverted"``.

        A model with a guard puts such faults right without a sign in its status. This runs it again to name them.
        A fault in a part of a row counts too.
        """
        unknown = [signals.new_full((len(signals), len(self.covariates)), torch.nan)] * bool(self.covariates)
        verdict = self._examine(signals, self._checked(signals, lengths), None, *unknown).verdict
        return [list(PLACEMENTS)[number] for number in verdict.changes.amax(-1).tolist()]

    def forward(
        self,
        signals: Tensor,
        lengths: Lengths = None,
        reference: Tensor | None = None,
        covariates: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Score a batch on the device of ``signals``. The pipeline moves there if it is elsewhere.

        Args:
            signals: Raw signals (batch, lead, time) in mV, with NaN in gaps.
            lengths: The true length of each row in samples (batch,), if some rows are padded.
            reference: The reference beat (lead, time) or (batch, lead, time), for a model that compares with one. By
                default each row gives its own.
            covariates: The values (batch, covariate) of :attr:`covariates` in their own units, with NaN where one is
                missing. A category is its place among the ``categories`` of ``model.covariates``.

        Returns:
            The values (batch, column) and the status (batch,).
        """
        sizes = self._checked(signals, lengths)
        if isinstance(signals.shape[0], int) and signals.shape[0] == 0:
            return signals.new_zeros(0, len(self.columns)), signals.new_zeros(0, dtype=torch.int64)
        wanted = (signals.shape[0], len(self.covariates)) if self.covariates else None
        if getattr(covariates, "shape", None) != wanted:
            names = f"({', '.join(self.covariates)}) as a tensor of shape {wanted}" if wanted else "none"
            raise EcgError(f"of covariates, this model takes {names}")
        return self._examine(signals, sizes, reference, *([] if covariates is None else [covariates]))[:2]


def _causes(example_status: Tensor, verdict: Verdict) -> Tensor:
    """Return the status (batch,) for records without a usable example: their verdict, or an example's fault."""
    # Noise says more than the lack of beats in its worst stretch.
    priority = (example_status > 0).int() + (example_status == int(Status.NOISY)).int()
    first_failure = example_status.gather(-1, priority.argmax(-1, keepdim=True))[:, 0]
    return torch.where(verdict.status == 0, first_failure, verdict.status)


class ScoringPipeline(Pipeline):
    """Cuts examples with ``stage``, scores each with ``head``, and pools a record's usable examples.

    Without a ``pooling``, it takes their mean. The ``head`` also gets the numbers of the ``wanted`` covariates.
    """

    def __init__(
        self,
        stage: Stage,
        head: nn.Module,
        columns: Sequence[str],
        mixed_type: torch.dtype | None,
        pooling: Pooling | FirstExample | None = None,
        wanted: Sequence[str] = (),
    ) -> None:
        super().__init__(stage.fs, stage.leads, columns)
        self.stage = stage
        self.head = head
        self.pooling = pooling
        self.mixed_type = mixed_type
        self.wanted = tuple(wanted)
        self.covariates = [name for name in wanted if name not in stage.covariates]

    def extra_repr(self) -> str:
        return attributes_text(self, "fs", "leads", "columns", "mixed_type")

    def _staged(self, signals: Tensor, lengths: Tensor | None, reference: Tensor | None) -> ExampleTable:
        if reference is not None and not self.stage.settings.reference:
            raise EcgError("this model uses no reference beat")
        table = self.stage(signals, lengths, reference)
        if not signals.shape[-1]:
            return table
        signals = signals.to(table.signals.dtype)
        return table._replace(verdict=with_amplitude_check(table.verdict, signals, lengths, self.fs))

    def _numbers(self, table: ExampleTable, given: Sequence[Tensor]) -> list[Tensor]:
        """Nothing, or the covariates (batch, slot, covariate), from those that are ``given`` and those measured."""
        if not self.wanted:
            return []
        measured = self.stage.covariates_of(table).to(table.signals.dtype)
        stated = (
            upload(x, measured.device).to(measured.dtype)[:, None].expand(-1, measured.shape[1], -1) for x in given
        )
        columns = dict(
            zip([*self.stage.covariates, *self.covariates], torch.cat([measured, *stated], -1).unbind(-1), strict=True)
        )
        return [torch.stack([columns[name] for name in self.wanted], -1)]

    def _scores(self, inputs: Tensor, is_scored: Tensor, numbers: Sequence[Tensor]) -> Tensor:
        with torch.autocast(inputs.device.type, self.mixed_type) if self.mixed_type else nullcontext():
            return for_chosen(self.head, inputs, is_scored, *numbers).to(inputs.dtype)

    def _examine(self, signals: Tensor, lengths: Tensor | None, reference: Tensor | None, *given: Tensor) -> Findings:
        table = self._staged(signals, lengths, reference)
        verdict = table.verdict
        status = torch.where(verdict.status[:, None] == 0, table.status, EMPTY)
        is_scored = status == 0
        inputs = table.signals
        if torch.is_grad_enabled():
            # Zeros in place of what was refused, whose overflows would otherwise reach the gradients.
            inputs = torch.where(is_scored[..., None, None], inputs, 0.0)
        scores = self._scores(inputs, is_scored, self._numbers(table, given))
        usable = is_scored & (scores.abs() < torch.inf).all(-1)
        status = status.masked_fill(is_scored ^ usable, int(Status.NOT_FINITE))
        pooling = self.pooling
        if isinstance(pooling, Pooling) and pooling.window and pooling.normal is not None:
            is_denied = usable & pooling.are_denied(scores, table.samples, verdict.pauses)
            status, usable = status.masked_fill(is_denied, int(Status.PAUSE)), usable ^ is_denied
        means = (pooling or mean_over)(scores, usable)
        has_none = ~usable.any(-1, keepdim=True)
        overall = _causes(status, verdict) * has_none[:, 0]
        sizes = extents(inputs.detach()[:, :, : verdict.flat.shape[1]])
        present = ((sizes > 0) & usable[..., None]).any(1)
        return Findings(
            means.masked_fill(has_none, torch.nan), overall, scores, status, table.samples, present, verdict
        )
