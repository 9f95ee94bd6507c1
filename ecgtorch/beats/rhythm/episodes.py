"""From the rhythms' probabilities through time to their episodes."""

import numpy as np

from ecgtorch.beats.rhythm.labels import FRAME_SECONDS, LABELS, RHYTHMS
from ecgtorch.metrics.spans import union, without
from ecgtorch.tensors.padded import runs_of

#: By rhythm, the starts and ends (span, 2) in seconds. No two overlap, and a rhythm that is absent has no key.
Episodes = dict[str, np.ndarray]

# Rhythms that pass into each other are found together, and then told apart. Each row has the probability that an
# episode must keep and the one that it must reach, and the seconds of the shortest episode and of the shortest break.
_GROUPS = {
    ("vf", "vt"): (0.35, 0.8, 1.5, 2.0),
    ("noise",): (0.5, 0.7, 2.0, 2.0),
    ("block",): (0.5, 0.8, 10.0, 10.0),
    ("af", "flutter"): (0.5, 0.7, 10.0, 10.0),
    ("svt",): (0.5, 0.8, 2.0, 2.0),
    ("paced",): (0.5, 0.7, 5.0, 5.0),
}
# Within an episode, the kind is that which is likelier over this many frames.
_KIND_FRAMES = {"vf": 15, "af": 95}
# A briefer ventricular episode counts as a tachycardia, which is what such a run is, whatever its shape.
_SHORTEST_VF = 3.0
# What is left of an episode between two others is dropped if it lasts under this many seconds.
_SLIVER = 1.0
# A strip of up to these seconds gives a lasting rhythm one chance to be found falsely, and a day gives it thousands.
# So on a strip, this probability is enough for these.
_STRIP_SECONDS, _ON_A_STRIP, _LASTING = 15.0, 0.35, ("af", "paced")
# An episode that fills this share of a short record counts, however brief it is.
_MOST_OF_A_RECORD = 0.6


def _runs(values: np.ndarray, keep: float, reach: float, shortest: float, gap: float) -> list[np.ndarray]:
    if values.max() <= reach:
        return []
    runs = union(runs_of(values > keep), int(gap / FRAME_SECONDS)).astype(int)
    least = min(shortest / FRAME_SECONDS, _MOST_OF_A_RECORD * len(values))
    return [run for run in runs if run[1] - run[0] >= least and values[run[0] : run[1]].max() > reach]


def _kinds(group: tuple[str, ...], values: np.ndarray) -> np.ndarray:
    """The places in ``LABELS`` for the frames of one episode, from the group's probabilities (kind, frame) there."""
    first, last = LABELS.index(group[0]), LABELS.index(group[-1])
    if first == last or (group[0] == "vf" and values.shape[1] * FRAME_SECONDS < _SHORTEST_VF):
        return np.full(values.shape[1], last)
    size = _KIND_FRAMES[group[0]]
    lead = np.convolve(values[0] - values[1], np.ones(size))[size // 2 : size // 2 + values.shape[1]]
    return np.where(lead >= 0, first, last)


def episodes_in(probabilities: np.ndarray, duration: float) -> Episodes:
    """From one record's (label, frame). Where several rhythms hold, the earlier group has the time."""
    probabilities = probabilities[:, : -int(-duration // FRAME_SECONDS)]
    if probabilities.sum(0).max(initial=0) < _ON_A_STRIP:
        return {}
    states = np.full(probabilities.shape[1], -1)
    for group, limits in _GROUPS.items():
        values = probabilities[[LABELS.index(label) for label in group]]
        if duration <= _STRIP_SECONDS and group[0] in _LASTING:
            limits = (_ON_A_STRIP, _ON_A_STRIP, *limits[2:])
        for start, stop in _runs(values.sum(0), *limits):
            own = states[start:stop]
            own[:] = np.where(own < 0, _kinds(group, values[:, start:stop]), own)
    found = {LABELS[place]: runs_of(states == place) * FRAME_SECONDS for place in np.unique(states) if place >= 0}
    return {rhythm: found[rhythm].clip(max=duration) for rhythm in RHYTHMS if rhythm in found}


def spans_of_any(episodes: Episodes, rhythms: tuple[str, ...]) -> np.ndarray:
    return union(np.concatenate([np.zeros((0, 2)), *(episodes[x] for x in rhythms if x in episodes)]))


def with_spans(episodes: Episodes, rhythm: str, spans: np.ndarray, yields_to: tuple[str, ...] = ()) -> Episodes:
    """With these ``spans`` of a rhythm in place of what was there, except where that is one that it ``yields_to``."""
    spans = without(union(spans), spans_of_any(episodes, yields_to))
    if not len(spans):
        return episodes
    changed = {name: without(own, spans) for name, own in episodes.items()}
    changed |= {name: own[np.diff(own)[:, 0] >= _SLIVER] for name, own in changed.items() if name not in yields_to}
    changed[rhythm] = union(np.r_[spans, spans_of_any(episodes, (rhythm,))])
    return {name: changed[name] for name in RHYTHMS if len(changed.get(name, ()))}


def are_in(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.searchsorted(spans.ravel(), times, "right") % 2 == 1
