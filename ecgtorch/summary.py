"""A result in words, and how it reads. The console and the pages both show it from here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ecgtorch.beats.rhythm.findings import count_sentences, finding_sentences
from ecgtorch.console import say, show_entries
from ecgtorch.english import as_sentence


@dataclass(frozen=True)
class Summary:
    """What there is to say of one record, or of many.

    Attributes:
        sentences: The result, or why there is none.
        findings: What one record shows through time, such as a rhythm or a pause, as phrases.
        counts: How many of several records have each rhythm, or a pause.
        notes: Doubts about this result, as phrases.
        limits: Sentences that hold for any result of the model.
    """

    sentences: Sequence[str] = ()
    findings: Sequence[str] = ()
    counts: Mapping[str, int] = field(default_factory=dict)
    notes: Sequence[str] = ()
    limits: Sequence[str] = ()

    @property
    def text(self) -> str:
        """The rhythm and time without beats come first, since they matter more than any result."""
        parts = [*count_sentences(self.counts), *finding_sentences(self.findings), *self.sentences]
        return " ".join(filter(None, parts))

    @property
    def cautions(self) -> list[str]:
        return [*map(as_sentence, dict.fromkeys(self.notes)), *self.limits]

    def show(self, stderr: bool = False) -> None:
        if lines := list(filter(None, [self.text, *self.cautions])):
            say("\n".join(lines), stderr)


def show_records(summaries: Iterable[tuple[str, Summary]]) -> None:
    """Print each under its record's name. The limits are left for the summary of them all."""
    show_entries(
        (name, [item.text, f"Note: {'; '.join(item.notes)}" if item.notes else ""]) for name, item in summaries
    )
