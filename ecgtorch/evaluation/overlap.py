"""Whether a model has met the data that it is measured on."""

from ecgtorch.data import EcgData
from ecgtorch.models import Bundle


def _overlap(own: dict[str, list[str]], seen: dict[str, list[str]], where: str) -> str:
    """In words, or an empty string. Equal samples are proof; equal names may be chance."""
    records, subjects = (len(set(own[kind]) & set(seen[kind])) for kind in ("records", "subjects"))
    if records and subjects:
        return f"{subjects} of these {len(own['subjects'])} subjects, and {records} of the recordings, were in {where}"
    if records:
        return f"{records} of these {len(own['records'])} recordings were in {where}"
    if subjects:
        return f"Going by their names, {subjects} of these {len(own['subjects'])} subjects were in {where}"
    return ""


def overlap_notes(bundle: Bundle, data: EcgData, split: str) -> list[str]:
    if not bundle.seen:
        if bundle.provenance.get("data") != data.description:
            return []
        if split == "test":
            return ["The model does not list its subjects, so ecgtorch cannot tell whether it has met any of these."]
        met = "in the model's training set" if split != "val" else "the ones that the model was trained or chosen on"
        return [f"These subjects may be {met}, which flatters the figures."]
    own = data.seen(split)
    notes = []
    if trained := _overlap(own, bundle.seen["train"], "the model's training set"):
        notes.append(f"Warning: {trained}, which flatters the figures.")
    choices = " and ".join(bundle.provenance.get("validation_chose", []))
    if not choices:
        return notes
    if own == bundle.seen["val"]:
        notes.append(f"These data also chose {choices}, which flatters the figures.")
    elif validated := _overlap(own, bundle.seen["val"], "the validation set"):
        notes.append(f"{validated}. Those data also chose {choices}, which flatters the figures.")
    return notes
