"""Small pieces of English for messages and pages."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """Such as "1 record" or "2,400 records"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Sequence[str], joiner: str = "and") -> str:
    """Such as "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} {joiner} {items[-1]}"


def capitalised(text: str) -> str:
    """Unlike ``str.capitalize``, this leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def as_sentence(note: str) -> str:
    return capitalised(note) if note.endswith((".", "?")) else f"{capitalised(note)}."


def duration_text(seconds: float) -> str:
    """Such as "1 min 55 s" or "24 h". A length written as 1:55 could be minutes or hours."""
    minutes, rest = divmod(round(seconds), 60)
    amounts = {"h": minutes // 60, "min": minutes % 60, "s": rest}
    return " ".join(f"{amount} {unit}" for unit, amount in amounts.items() if amount) or "0 s"


def clock(seconds: float) -> str:
    """A time in a record as m:ss, or h:mm:ss from an hour on."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02d}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"


def chance_text(probability: float) -> str:
    """Rounding must not turn a probability into a certainty."""
    if probability > 0.99:
        return "over 0.99"
    return "under 0.01" if probability < 0.01 else f"{probability:.2f}"
