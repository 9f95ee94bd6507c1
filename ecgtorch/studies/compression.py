"""Compressing a record to a named distortion, with a bandwidth that follows its waves."""

import numpy as np
import torch

from ecgtorch.beats import delineate
from ecgtorch.beats.detection.finder import LOWEST_RATE
from ecgtorch.beats.detection.one_record import SHORTEST_STRIP
from ecgtorch.io import Record, ecgz
from ecgtorch.io.long_record import AnyRecord
from ecgtorch.io.pieces import pieces_of

# The waves are found in the first few leads only, which saves time.
_GUIDING_LEADS = 3
_KINDS = (("p_on", "p_off"), ("qrs_on", "qrs_off"), ("t_on", "t_off"))


def _wave_kinds(record: AnyRecord, guided: bool) -> np.ndarray:
    kinds = np.zeros(round(record.duration * record.fs), np.int8)
    for piece in pieces_of(record) if guided and record.fs >= LOWEST_RATE and record.duration >= SHORTEST_STRIP else ():
        waves = delineate(piece.of(record).signal[:_GUIDING_LEADS], record.fs)
        waves = waves[piece.holds(waves["r"] / record.fs)] + round(piece.offset * record.fs)
        for kind, bounds in enumerate(_KINDS, 1):
            for start, stop in waves[list(bounds)].dropna().to_numpy().astype(int):
                kinds[start : stop + 1] = kind
    return kinds


def compress(record: AnyRecord, prd: float = 5.0, guided: bool = True) -> bytes:
    """Compress a record, and return the content of an ``.ecgz`` file, which :func:`ecgtorch.read` opens.

    Args:
        record: The ECG. Its leads, rate and gaps are kept.
        prd: The largest distortion of any lead, in per cent: see :func:`distortion`.
        guided: Give the P waves, the complexes, the T waves and the rest each their own bandwidth.

    >>> import ecgtorch
    >>> record = ecgtorch.simulate().record
    >>> bool(distortion(record, decompress(compress(record, prd=5))).max() <= 5)
    True
    """
    return ecgz.encode(record, prd, _wave_kinds(record, guided))


def decompress(data: bytes, name: str = "record") -> Record:
    """Restore a record from what :func:`compress` returned, and give it this ``name``.

    Damaged or incomplete data raise an :class:`ecgtorch.EcgError` that says what is wrong.
    """
    signal, about = ecgz.decode(data)
    return Record(signal, about["fs"], about["leads"], name)


def distortion(original: Record, copy: Record) -> torch.Tensor:
    """Return how far each lead of ``copy`` differs from ``original``, in per cent (lead,).

    This is the percentage root-mean-square difference (PRD): the RMS error over the RMS of the original about its
    mean. Gaps do not count.
    """
    shares = []
    for first, second in zip(original.signal.cpu(), copy.select(original.leads).signal.cpu(), strict=True):
        known = first.isfinite()
        values = first[known].double()
        shares.append((values - second[known]).norm() / (values - values.mean()).norm().clamp(min=1e-30))
    return 100 * torch.stack(shares)


def largest_distortion(original: AnyRecord, data: bytes) -> float:
    """The :func:`distortion` of the worst lead of what :func:`compress` gave, worked out a block at a time."""
    sums, done = np.zeros((4, len(original.leads))), 0
    for block in ecgz.blocks(data):
        values = original.crop(done / original.fs, (done + block.shape[1]) / original.fs).signal.cpu().double().numpy()
        sums += np.nansum([np.isfinite(values), values, values**2, (values - block) ** 2], -1)
        done += block.shape[1]
    counts, totals, squares, errors = sums
    return float(100 * np.sqrt(errors / (squares - totals**2 / counts.clip(1)).clip(1e-30)).max())
