"""What a model makes of a record on the way to its result: its features, and the samples that matter."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.errors import EcgError
from ecgtorch.inference.explaining.attribution import sample_shares
from ecgtorch.inference.explaining.embedding import embedding_head
from ecgtorch.inference.given_covariates import Covariates
from ecgtorch.inference.means import only_result, stream_means
from ecgtorch.inference.scoring import RecordScoring
from ecgtorch.inference.sources import Source, as_record, in_millivolts, is_one_record
from ecgtorch.io import Record
from ecgtorch.models.network import trial_outputs
from ecgtorch.preprocessing import Examples
from ecgtorch.preprocessing.batching import Outcome

log = logging.getLogger(__name__)


class Explaining(RecordScoring):
    """The part of :class:`Model` that looks into its network."""

    def embed(
        self, records: Source | Iterable[Source], *, covariates: Covariates = None, workers: int = 0, **reading: Any
    ) -> Tensor:
        """Return the network's last features, averaged over each record's windows or beats.

        They come from the network's method ``embed`` if it has one, and otherwise are the input of its last layer. The
        arguments are those of :meth:`predict`.

        Returns:
            (record, feature), in the order of :meth:`predict`. A record that has no result gets NaN, and a warning says
            why. One file or :class:`Record` gives (feature,), or else an error.
        """
        outcomes = self._stream_embeddings(records, reading, workers=workers, covariates=covariates)
        if is_one_record(records, reading.get("encoding")):
            return only_result(outcomes)
        rows, failures = [], []
        for outcome in outcomes:
            rows.append(None if outcome.cause else outcome.result)
            failures += [f"{outcome.name}: {outcome.cause}"] * bool(outcome.cause)
        if failures:
            log.warning("%d of %d records have no embedding. The first, %s", len(failures), len(rows), failures[0])
        like = next((row for row in rows if row is not None), None)
        unknown = torch.full_like(self._trial_embedding() if like is None else like, torch.nan)
        return torch.stack([unknown if row is None else row for row in rows]) if rows else unknown.expand(0, -1)

    def _embedding(self) -> nn.Module:
        return embedding_head(self.network)

    def _stream_embeddings(self, records: Any, reading: dict[str, Any], **options: Any) -> Iterator[Outcome]:
        return stream_means(self, self._embedding(), records, reading, **options)

    def _example_shape(self) -> Sequence[int]:
        return self.bundle.input_shape or self.preprocessing.shape

    def _trial_embedding(self) -> Tensor:
        return trial_outputs(self._embedding(), self._example_shape(), self._encoder.width)[0].float().cpu()

    def _inputs_of(self, record: Record, reference: Source | None) -> tuple[Examples, Tensor]:
        """Return a record's examples, and the covariates (example, covariate) that their preparation measures."""
        if reference is not None and not self.preprocessing.reference:
            raise EcgError("this model uses no reference record")
        beat = None if reference is None else self.preprocessing.reference_beat(as_record(reference))
        return self.preprocessing.with_covariates(record, beat)

    def _shown_rows(self, channels: int) -> Sequence[int]:
        """Return those of an example's channels that are the record's own leads."""
        return range(len(self.preprocessing.leads))

    def _output_for(self, label: str) -> Callable[..., Tensor]:
        """Return what gives a label's output (example,) from examples, and from any covariates' numbers."""
        if label not in self.labels:
            raise EcgError(f"the model has no label {label!r}; it has {', '.join(self.labels)}")
        network, column = self._taking_numbers(self.network), self.labels.index(label)

        def output_of(*inputs: Tensor) -> Tensor:
            outputs = self.target_kind.shaped(network(*inputs))[:, column]
            return outputs if outputs.ndim == 1 else outputs.mean(-1)

        return output_of

    def attribute(
        self,
        record: Source,
        label: str,
        window: int = 0,
        steps: int = 32,
        *,
        covariates: Covariates = None,
        reference: Source | None = None,
    ) -> tuple[Examples, Tensor]:
        """Find how much each sample of each lead speaks for ``label``.

        It uses integrated gradients. A network that has no gradients, or that ignores the signal's size, gets each
        fiftieth of each lead hidden in turn instead.

        Args:
            record: A path or a :class:`Record`.
            label: One of :attr:`labels`, or a distance's result column. Frames count by their mean output.
            window: The number of the window or beat to explain, counted from 0 among the record's usable ones.
            steps: The number of points on the path from a faint copy of the window to the window itself.
            covariates: As in :meth:`predict`.
            reference: As in :meth:`predict`, for a model that compares with a reference beat.

        Returns:
            That window as the network sees it, and each sample's share (lead, time) of the network's output. With
            gradients, the shares sum to about the difference between that output and the one for the same window at a
            twentieth of its size. Covariates, a reference beat and the tracks of the beats are held as they are.
        """
        output_of, own, given = self._output_for(label), in_millivolts(record), self._given(covariates)
        (signals, times), measured = self._inputs_of(own, reference)
        if not -len(times) <= window < len(times):
            raise EcgError(f"the record has {len(times)} usable windows, so none numbered {window}")
        numbers = dict(zip(self.preprocessing.stage_class.covariates, measured[window].tolist(), strict=True))
        if given is not None:
            numbers |= zip((x.name for x in given.wanted), given.describe(own).numbers, strict=True)
        held = [torch.tensor([numbers[x.name] for x in self.covariates], device=self.device)] * bool(self.covariates)
        example, rows = signals[window].nan_to_num(), list(self._shown_rows(signals.shape[1]))
        shares = sample_shares(
            lambda x: output_of(x, *(row.expand(len(x), -1) for row in held)), example.to(self.device), rows, steps
        )
        return Examples(example[rows], times[window]), shares.cpu()
