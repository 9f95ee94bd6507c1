"""A record's median beat beside the beat that a screener compared it with."""

from typing import NamedTuple

from torch import Tensor

from ecgtorch.errors import EcgError
from ecgtorch.inference.explaining.beat_parts import MarkedBeat, marked_beat
from ecgtorch.inference.explaining.differences import Difference, differences_between
from ecgtorch.inference.explaining.examination import marks_by
from ecgtorch.inference.screener import Explanation, Screener
from ecgtorch.inference.wording.differences import difference_sentence
from ecgtorch.io import Record
from ecgtorch.preprocessing import Preprocessing

# A difference stands out from the first size on. One heart varies less than several do, so beside its own template the
# second holds. Under the third, not even the largest is named.
_STANDS_OUT, _STANDS_OUT_FROM_OWN, _SLIGHT = 1.2, 0.6, 0.25
_MOST_NAMED = 3


class BeatComparison(NamedTuple):
    """The record's ``own`` beat and the ``other``, with their ``differences``, of which the largest comes first."""

    own: MarkedBeat
    other: MarkedBeat
    differences: list[Difference]
    has_template: bool

    def stands_out(self, difference: Difference) -> bool:
        return difference.size >= (_STANDS_OUT_FROM_OWN if self.has_template else _STANDS_OUT)

    @property
    def named(self) -> list[Difference]:
        """Those that are worth a sentence."""
        first, *others = self.differences
        return [first, *filter(self.stands_out, others)][:_MOST_NAMED] if first.size >= _SLIGHT else []

    def sentence(self, difference: Difference) -> str:
        return difference_sentence(difference, self.own, self.other)

    @property
    def headline(self) -> str:
        other = "the template" if self.has_template else "a normal beat"
        if not self.named:
            return f"The beat hardly differs from {other}."
        largest = f"{self.sentence(self.named[0]).removesuffix('.')}, compared with {other}."
        return largest if any(map(self.stands_out, self.named)) else f"{largest} Even this largest difference is small."


def _marked(beat: Tensor, record: Record, settings: Preprocessing) -> MarkedBeat:
    """The median ``beat`` of this record."""
    marks = marks_by("delineator", record, guard=False)
    if (species := marks.beats.attrs["species"]) != "human":
        raise EcgError(f"the usual sizes of the waves are not known for a {species}")
    return marked_beat(beat, settings, marks.figures)


def compare_beats(
    screener: Screener, explanation: Explanation, record: Record, template: Record | None = None
) -> BeatComparison:
    """With the ``template`` record, or else with the normal beat that the ``explanation`` names."""
    settings, beat = screener.preprocessing, screener.template_beat(explanation.template, template)
    if beat is None:
        raise EcgError("this model stores no normal beat")
    other = marked_beat(beat, settings) if template is None else _marked(beat, template, settings)
    own = _marked(explanation.beat, record, settings)
    return BeatComparison(own, other, differences_between(own, other), template is not None)
