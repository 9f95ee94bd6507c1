"""What each kind of model says, in plain sentences."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ecgtorch.beats.rhythm.findings import rhythm_of
from ecgtorch.english import capitalised, chance_text, counted, listed
from ecgtorch.inference.pooling import LIKELY
from ecgtorch.inference.rows import UNKNOWN
from ecgtorch.inference.wording.summaries import FINDINGS, LEADS, SUGGESTED, Line, Wording

if TYPE_CHECKING:
    from ecgtorch.inference.model import Model

FEW_LEADS = "So few leads screen poorly, so they get a decision only beside the same person's template."
NO_RHYTHM = "This model does not judge the rhythm. To look for atrial fibrillation, use ecgtorch monitor."
_MOST_NAMED = 5
_UNUSUAL_BEATS = {
    "ectopic_beats": "ectopic",
    "v_beats": "ventricular",
    "s_beats": "supraventricular",
    "f_beats": "fused",
    "q_beats": "paced or unreadable",
}


def _shortened(parts: list[str]) -> str:
    if len(parts) > _MOST_NAMED + 1:
        return f"{', '.join(parts[:_MOST_NAMED])}, and {len(parts) - _MOST_NAMED} further labels"
    return listed(parts)


class DistanceWording(Wording):
    gives_labels = False

    def of_line(self, line: Line) -> str:
        column, name = self._main_value()
        return f"The beat lies at a distance of {line[column]:.3g}{name.removeprefix('the distance')}."

    def _main_value(self) -> tuple[str, str]:
        (column,) = self.model.columns
        return column, f"the distance from the mean {'normal' if column.endswith('normal') else 'training'} beat"


def beats_sentence(figures: Line) -> str:
    """From a row of a detector, a delineator or a beat classifier."""
    sentence = f"The detector finds {counted(int(figures['beats']), 'beat')}"
    if np.isfinite(figures["heart_rate_bpm"]):
        sentence += f", at a heart rate of {figures['heart_rate_bpm']:.0f} per minute"
    unusual = [f"{figures[name]:,.0f} as {kind}" for name, kind in _UNUSUAL_BEATS.items() if figures.get(name, 0) > 0]
    return f"{sentence}, and marks {listed(unusual)}." if unusual else f"{sentence}."


class BeatWording(Wording):
    gives_labels = False

    def of_line(self, line: Line) -> str:
        return beats_sentence(line)

    def _main_value(self) -> tuple[str, str]:
        return "heart_rate_bpm", "the heart rate per minute"


def _has_arrhythmia(line: Line) -> bool:
    return bool(set(map(rhythm_of, line.get(FINDINGS, ()))) - {None, "pause"})


def _tally(groups: Sequence[list[Line]], least: float = 0.0) -> Counter[str]:
    """How many of the groups have each suggestion, with a probability of at least ``least``."""
    counts: Counter[str] = Counter()
    for lines in groups:
        labels = (label for line in lines for label in line[SUGGESTED] if line[label] >= least)
        counts.update(dict.fromkeys(labels, 1))
    return counts


class ClassWording(Wording):
    gives_probabilities = True

    @property
    def _says_normal(self) -> bool:
        return "a normal ECG" in self.names.values()

    @property
    def _no_label(self) -> str:
        if self.model.target_kind.is_exclusive:
            return "nothing for the whole recording"
        # A bare "no label" reads as good news, though the model has not found the ECG normal either.
        return "neither a normal ECG nor any other label" if self._says_normal else "no label"

    def suggested(self, line: Line) -> list[str]:
        return [line["decision"]] if line["decision"] in self.names else []

    def _only_in_part(self, line: Line) -> str:
        normal = str(self.model._normal_label)
        chance = chance_text(line[normal])
        if _has_arrhythmia(line):
            return f"With that, the ECG is not normal, though the model finds nothing else ({normal} {chance})."
        return (
            f"What could be judged looks like {self.names[normal]} (probability {chance}), but the model cannot say so "
            "of the whole recording."
        )

    def in_brief(self, line: Line) -> str:
        suggested = sorted(line[SUGGESTED], key=lambda label: -line[label])
        names = [self.names[label] if line[label] >= LIKELY else f"possibly {self.names[label]}" for label in suggested]
        if not names and _has_arrhythmia(line):
            return ""
        is_withheld = line.get("decision") == UNKNOWN or self.unsupported(line) != self.beyond_leads(line)
        return capitalised(_shortened(names) or ("cannot tell of the whole" if is_withheld else self._no_label))

    def of_line(self, line: Line) -> str:
        best = line["decision"]
        if best not in self.names:
            return self._only_in_part(line)
        return f"The model's likeliest answer is {self.names[best]}, with a probability of {chance_text(line[best])}."

    def of_many(self, groups: Sequence[list[Line]], noun: str) -> str:
        counts = _tally(groups)
        likely = _tally(groups, LIKELY)
        parts = []
        for label, count in counts.most_common():
            part = f"{self.names[label]} in {count:,}"
            unsure = count - likely[label]
            parts.append(f"{part} ({unsure:,} only as possible)" if unsure else part)
        if not parts:
            return f"The model suggests {self._no_label} in {counted(len(groups), noun)}."
        sentence = f"Of {counted(len(groups), noun)}, the model suggests {_shortened(parts)}."
        without = sum(not any(line[SUGGESTED] for line in lines) for lines in groups)
        return f"{sentence} It suggests {self._no_label} in {without:,}." if without else sentence


class LabelWording(ClassWording):
    @property
    def limits(self) -> list[str]:
        if self._says_normal and not self.model._judges_rhythm and "atrial fibrillation" not in self.names.values():
            return [NO_RHYTHM]
        return super().limits

    def thresholds(self, line: Line) -> dict[str, float]:
        points = self.model.thresholds(line[LEADS])
        return {label: points.get(label, {}).get("default", 0.5) for label in self.model.labels}

    def suggested(self, line: Line) -> list[str]:
        reached = [label for label, threshold in self.thresholds(line).items() if line[label] >= threshold]
        unsupported = self.unsupported(line)
        return [label for label in reached if label not in unsupported]

    def _with_probabilities(self, labels: list[str], line: Line) -> str:
        return _shortened([f"{self.names[label]} (probability {chance_text(line[label])})" for label in labels])

    def of_line(self, line: Line) -> str:
        labels = self.model.labels
        unsupported = self.unsupported(line)
        suggested = sorted(line[SUGGESTED], key=lambda label: -line[label])
        # A rare label has a low threshold. A record that reaches it without being likely only possibly has it.
        likely = self._with_probabilities([label for label in suggested if line[label] >= LIKELY], line)
        possible = self._with_probabilities([label for label in suggested if line[label] < LIKELY], line)
        if likely and possible:
            return f"The model suggests {likely}. It also flags {possible} as possible."
        if likely or possible:
            return f"The model suggests {likely}." if likely else f"The model flags {possible} as possible."
        normal = self.model._normal_label
        if normal in set(unsupported) - set(self.beyond_leads(line)) and line[normal] >= self.thresholds(line)[normal]:
            return self._only_in_part(line)
        if len(unsupported) == len(labels):
            return "The model cannot tell."
        if len(labels) == 1:
            return f"The model does not suggest {self._with_probabilities(labels, line)}."
        if self._says_normal:
            return "No label reaches its threshold, not even that of a normal ECG."
        return "No label reaches its threshold."

    def caveat(self, line: Line) -> str:
        unsupported = self.beyond_leads(line)
        if len(unsupported) > _MOST_NAMED:
            return f"These leads are too few to judge {len(unsupported)} of its {len(self.model.labels)} labels."
        names = listed([self.names[label] for label in unsupported], "or")
        return f"These leads are too few to judge {names}." if unsupported else ""


class ScreeningWording(ClassWording):
    compares_beats = True

    def __init__(self, model: "Model", has_template: bool) -> None:
        super().__init__(model)
        self.has_template = has_template
        self.abnormal, self.normal = ("changed", "unchanged") if has_template else ("abnormal", "normal")

    def suggested(self, line: Line) -> list[str]:
        return [line["decision"]]

    def of_line(self, line: Line) -> str:
        chance = f"The probability that it is {self.abnormal} is {chance_text(line[self.model.labels[0]])}."
        if line["decision"] == "unknown":
            return f"The screener cannot tell whether the shape of the beat is {self.normal}. {chance}"
        look = self.abnormal if line["decision"] == "abnormal" else self.normal
        return f"The shape of the beat looks {look} to the screener. {chance}"

    def of_many(self, groups: Sequence[list[Line]], noun: str) -> str:
        counts = Counter(lines[0]["decision"] for lines in groups)
        looks = f"{self.abnormal} in {counts['abnormal']:,} and {self.normal} in {counts['normal']:,}"
        unsure = f" In {counts['unknown']:,} the screener cannot tell." if counts["unknown"] else ""
        return f"Of {counted(len(groups), noun)}, the shape of the beat looks {looks}.{unsure}"

    def in_brief(self, line: Line) -> str:
        words = {"abnormal": self.abnormal, "normal": self.normal, "unknown": "cannot tell"}
        return capitalised(words[line["decision"]])

    def caveat(self, line: Line) -> str:
        return FEW_LEADS if self.unsupported(line) and not self.has_template else ""
