"""One result for a long record, from what a pipeline finds in each of its pieces."""

from collections.abc import Sequence

import numpy as np
import torch

from ecgtorch.beats.rhythm.findings import as_pauses, as_spans
from ecgtorch.beats.rhythm.labels import FRAME_SECONDS
from ecgtorch.inference.pipeline import Findings
from ecgtorch.inference.pooling import FirstExample, Pooling, mean_over
from ecgtorch.io.electrodes import STRETCH_SECONDS
from ecgtorch.io.pieces import Piece
from ecgtorch.metrics.spans import union
from ecgtorch.preprocessing import Preprocessing
from ecgtorch.preprocessing.status import EMPTY, Status, Verdict

_BEATLESS = (Status.NO_BEATS, Status.PAUSE)


def joined_rhythms(pieces: Sequence[Piece], probabilities: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([x.frames(own, FRAME_SECONDS) for x, own in zip(pieces, probabilities, strict=True)], -1)


def joined_verdict(pieces: Sequence[Piece], verdicts: Sequence[Verdict], statuses: Sequence[int]) -> Verdict:
    """Of batches of one. The record is refused only if every piece is. A piece without beats is a pause."""
    pairs = list(zip(pieces, verdicts, strict=True))
    refused = [verdict for verdict in verdicts if verdict.status[0]]
    spans = [as_spans(x.pauses[0]) + piece.offset for piece, x in pairs]
    if not all(status in _BEATLESS for status in statuses):
        spans += [np.array([[x.start, x.stop]]) for x, own in zip(pieces, statuses, strict=True) if own in _BEATLESS]
    shares = [(piece.stop - piece.start) / (piece.end - piece.offset) for piece in pieces]
    return (refused or verdicts)[0]._replace(
        status=refused[0].status if len(refused) == len(verdicts) else np.zeros(1, np.int64),
        drowned=np.mean([x.drowned for x in verdicts], 0) >= 0.5,
        skipped=np.average([x.skipped for x in verdicts], 0, shares) * sum(shares),
        has_few_beats=np.all([x.has_few_beats for x in verdicts], 0),
        pauses=np.r_[as_pauses(union(np.concatenate(spans))), np.zeros((1, 2))][None],
        changes=np.concatenate([piece.frames(x.changes, STRETCH_SECONDS) for piece, x in pairs], -1),
    )


def own_examples(piece: Piece, found: Findings, settings: Preprocessing) -> Findings:
    """Those that the piece answers for, at their places in the record. Where it is refused, they have its status."""
    samples, status = found.samples[0], found.example_status[0]
    is_own = piece.holds(samples / settings.fs) & ((status != EMPTY) | (found.verdict.status[0] != 0))
    if settings.example_unit is None or (settings.example_unit == "beat" and found.verdict.status[0]):
        is_own, samples = np.arange(len(samples)) == 0, 0 * samples + round((piece.start - piece.offset) * settings.fs)
    return found._replace(
        example_values=found.example_values[:, is_own],
        example_status=np.where(found.verdict.status[0], found.verdict.status[0], status)[None, is_own],
        samples=samples[None, is_own] + round(piece.offset * settings.fs),
    )


def pooled(found: Findings, row: int, pooling: Pooling | FirstExample | None) -> None:
    """Work out a row's values and its status again, in place, after its examples have changed."""
    status = found.example_status[row]
    if (status == 0).any():
        scores = torch.from_numpy(found.example_values[row, None]), torch.from_numpy(status[None] == 0)
        found.values[row], found.status[row] = (pooling or mean_over)(*scores)[0].numpy(), 0
    elif not found.status[row]:
        found.values[row], found.status[row] = np.nan, status.max(initial=Status.NO_BEATS)


def joined_findings(
    pieces: Sequence[Piece], parts: Sequence[Findings], pooling: Pooling | FirstExample | None, has_examples: bool
) -> Findings:
    """From the :func:`own_examples` of each piece. Without examples of its own, a record gets their mean."""
    statuses = np.concatenate([part.status for part in parts])
    first = parts[int((statuses == 0).argmax())]
    found = first._replace(
        values=first.values.copy(),
        status=first.status.copy(),
        present=np.any([part.present for part in parts], 0),
        verdict=joined_verdict(pieces, [part.verdict for part in parts], statuses.tolist()),
        rhythms=None if first.rhythms is None else joined_rhythms(pieces, [part.rhythms for part in parts]),
    )
    if has_examples:
        examples = ((part.example_values, part.example_status, part.samples) for part in parts)
        values, status, samples = (np.concatenate(x, 1) for x in zip(*examples, strict=True))
        found = found._replace(example_values=values, example_status=status, samples=samples)
        pooled(found, 0, pooling)
    elif not found.status[0]:
        found.values[:] = np.mean([part.values for part in parts if not part.status[0]], 0)
    return found
