"""Wavelet maps of repolarization (Couderc et al.): where two groups differ, and how well that tells them apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import ndimage
from torch import Tensor

from ecgtorch.beats import delineate
from ecgtorch.beats.classification import without_ectopics
from ecgtorch.errors import EcgError
from ecgtorch.functional.wavelets import WAVELETS, check_wavelet
from ecgtorch.io import Record
from ecgtorch.io.subjects import one_spelling_each
from ecgtorch.metrics.scores import binary_metrics
from ecgtorch.studies.group_maps import GroupMap, compare_groups
from ecgtorch.studies.wavelet_score import RATE, TIMES, MedianBeat, WaveletScore, median_beat_of, planes
from ecgtorch.transforms import Cwt

PUBLISHED_P, FAMILY_ERROR = 1e-4, 0.05
# Cells before this many seconds after R belong to the QRS complex or the P wave.
_REPOLARIZATION_FROM = 0.1
_QT_LEADS = ("II", "V2", "V5")


class Member(NamedTuple):
    """What the study keeps of a record. Build it with :func:`map_member`."""

    name: str
    subject: str
    is_case: bool
    beat: MedianBeat
    qtc_ms: float


def map_member(record: Record, leads: Sequence[str], is_case: bool, subject: str | None = None) -> Member:
    """A record's median beat in ``leads``, and its Bazett QTc. Without a ``subject`` it counts as one of its own."""
    beat = median_beat_of(record, leads)
    signal = record.select([lead for lead in _QT_LEADS if record.has(lead)] or leads).signal
    waves = delineate(signal, record.fs, beat.beats.unique())
    waves = waves[without_ectopics(signal, record.fs, waves["r"])]
    qt = 1000 * (waves["t_off"] - waves["qrs_on"]).dropna().median() / record.fs
    return Member(record.name, subject or record.name, is_case, beat, qt / beat.rr**0.5)


@dataclass
class WaveletStudy:
    """The result of :func:`wavelet_map`.

    Attributes:
        map: (lead, scale, time) statistics over all subjects.
        frequencies: Each scale's centre in Hz.
        score: From that map's significant cells, for new records.
        regions: A row per connected significant region.
        scores: A row per record, with its QTc and its score under each wavelet, from maps of other subjects.
        figures: For each of those columns, the ROC area and its interval.
    """

    map: GroupMap
    frequencies: np.ndarray
    score: WaveletScore
    regions: pd.DataFrame
    scores: pd.DataFrame
    figures: dict[str, dict[str, Any]]


def _fit(
    values: Tensor, is_case: Tensor, form: str, permutations: int, seed: int
) -> tuple[GroupMap, np.ndarray, float]:
    """The map, the weights and the offset."""
    found = compare_groups(values, is_case, permutations if form == "improved" else 0, seed)
    late = TIMES >= _REPOLARIZATION_FROM
    if found.corrected_p is None:
        return found, 1.0 * ((found.p < PUBLISHED_P) & (found.t > 0) & late), 0.0
    # Each significant cell counts in its own direction, by its t and in units of its spread.
    votes = found.t * ((found.corrected_p <= FAMILY_ERROR) & late)
    weights = votes / max(np.abs(votes).sum(), 1e-12) / values.std(0).clamp(min=1e-9).numpy()
    return found, weights, -float((weights * values[~is_case].mean(0).numpy()).sum())


def _regions(found: GroupMap, score: WaveletScore, frequencies: np.ndarray) -> pd.DataFrame:
    rows = []
    for lead, weights, p in zip(score.leads, score.weights, found.p, strict=True):
        for change, sign in (("raised", 1), ("lowered", -1)):
            labels, _ = ndimage.label(weights * sign > 0)
            for number, (scales, times) in enumerate(ndimage.find_objects(labels), 1):
                span = 1000 * TIMES[times][[0, -1]], frequencies[scales][[-1, 0]]
                rows.append((lead, change, *span[0], *span[1], (labels == number).sum(), p[labels == number].min()))
    columns = ["lead", "change", "from_ms", "to_ms", "low_hz", "high_hz", "cells", "smallest_p"]
    return pd.DataFrame(rows, columns=columns).sort_values("cells", ascending=False, ignore_index=True)


def _folds(subjects: np.ndarray, is_case: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Subjects dealt in turn, the cases first, so that every fold has both groups."""
    has_case = np.bincount(subjects, is_case) > 0
    order = np.lexsort((np.random.default_rng(seed).random(len(has_case)), ~has_case))
    return (np.argsort(order) % count)[subjects]


def wavelet_map(
    members: Sequence[Member],
    leads: Sequence[str],
    form: str = "improved",
    wavelet: str = "gaus2",
    compared: Iterable[str] = WAVELETS,
    folds: int = 5,
    permutations: int = 1000,
    seed: int = 0,
) -> WaveletStudy:
    """Map cases against controls, and cross-validate the score by subject.

    As published, moduli are summed over the cells that are raised at p < 0.0001. The improved form takes log moduli on
    a time axis corrected for heart rate, counts raised and lowered cells, and keeps the family-wise error at 5 %. Both
    use only cells from 100 ms after R. A subject's records in one group are averaged for the map.

    Args:
        members: From :func:`map_member`.
        leads: Those that the members were made with.
        form: ``"improved"`` or ``"published"``.
        wavelet: The bank of the map and the score.
        compared: Further banks whose scores are cross-validated.
        folds: Of the cross-validation.
        permutations: For the improved form.
        seed: Chooses the folds and the permutations.
    """
    check_wavelet(wavelet)
    table = pd.DataFrame(
        [(m.name, m.subject, m.is_case, m.qtc_ms) for m in members], columns=["record", "subject", "case", "QTc"]
    )
    table["subject"] = one_spelling_each(table["subject"])
    sizes = table.groupby("case")["subject"].nunique().reindex([True, False], fill_value=0)
    if sizes.min() < 4 or folds < 2 or permutations < 19:
        raise EcgError(
            f"this needs 4 subjects in each group, 2 folds and 19 permutations; got {sizes[True]} cases, "
            f"{sizes[False]} controls, {folds} folds and {permutations} permutations"
        )
    fold = _folds(pd.factorize(table["subject"])[0], table["case"].to_numpy(), folds, seed)
    unit = torch.tensor(table.groupby(["subject", "case"], sort=False).ngroup().to_numpy())
    first = np.unique(unit.numpy(), return_index=True)[1]
    is_case, banks = torch.tensor(table["case"].to_numpy()[first]), list(dict.fromkeys([*compared, wavelet]))
    for bank in banks:
        values, held_out = planes([member.beat for member in members], bank, form), np.zeros(len(table))
        means = values.new_zeros(len(first), *values.shape[1:]).index_add_(0, unit, values)
        means /= unit.bincount()[:, None, None, None]
        for number in np.unique(fold):
            kept = torch.tensor(fold[first] != number)
            trial = WaveletScore(
                tuple(leads), bank, form, *_fit(means[kept], is_case[kept], form, permutations, seed)[1:]
            )
            scores = trial.of_planes(values)
            # Folds have their own regions, so each is put on the scale of its own training controls.
            controls = scores[(fold != number) & ~table["case"]]
            held_out[fold == number] = (scores[fold == number] - controls.mean()) / max(controls.std(), 1e-12)
        table[bank] = held_out
        if bank == wavelet:
            found, *line = _fit(means, is_case, form, permutations, seed)
            score = WaveletScore(tuple(leads), bank, form, *line)  # type: ignore[arg-type]
    figures = {}
    for name in (*banks, "QTc"):
        rows = table.dropna(subset=name)
        metrics = binary_metrics(rows["case"], rows[name], rows["subject"])
        figures[name] = {key: metrics[key] for key in ("auc", "auc_interval", "count", "positives", "subjects")}
    frequencies = Cwt.paper(wavelet, RATE).describe(RATE)["centre_hz"].to_numpy()
    return WaveletStudy(found, frequencies, score, _regions(found, score, frequencies), table, figures)
