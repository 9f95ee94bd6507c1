"""What to tell the user about a record's beats and intervals."""

from ecgtorch.beats.species import SPECIES, species_at

#: From this uncertainty, in ms on the human time scale, a QT interval should be checked by eye.
DOUBTFUL_QT_MS = 18.0
_MOST_POOR_SHARE = 0.2
_SET_SPECIES = "set species= (--species on the command line)"


def marking_notes(figures: dict[str, float], is_species_given: bool) -> list[str]:
    """From the figures of :func:`ecgtorch.beats.summary.record_figures`."""
    name, notes = species_at(figures["time_scale"]), []
    species = SPECIES[name]
    if name != "human" and not is_species_given:
        notes.append(f"measured as a {name}, by its rate and its brief complexes; if it is none, {_SET_SPECIES}")
    limits = {"heart_rate_bpm": ("heart rate", species.heart_rates), "qt_ms": ("QT", species.qt_ms)}
    for column, (words, (low, high)) in limits.items():
        if column in figures and (figures[column] < low or figures[column] > high):
            notes.append(f"a {words} of {figures[column]:.0f} is implausible for a {name}; check fs, or {_SET_SPECIES}")
    if figures["poor_share"] > _MOST_POOR_SHARE:
        notes.append(f"noisy or missing in all leads for {figures['poor_share']:.0%} of the time")
    if "qt_ms" in figures and figures["ectopic_beats"] == figures["beats"]:
        notes.append("all beats are ectopic, so the intervals are theirs")
    if figures.get("qt_uncertainty_ms", 0) * species.time_scale >= DOUBTFUL_QT_MS:
        notes.append(f"QT is uncertain by {figures['qt_uncertainty_ms']:.0f} ms; check the end of the T wave by eye")
    return notes
