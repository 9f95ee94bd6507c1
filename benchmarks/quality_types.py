"""Cross-validated beat types on two databases of MIT-BIH, from the beats that the shipped detector finds."""

import argparse
from collections.abc import Iterator
from functools import partial

from ecgtorch.beats.rhythm.finder import RhythmNetwork
from ecgtorch.data import mitdb_records, svdb_records
from ecgtorch.metrics.events import event_figures, match_types

from common import run, show
from databases import require
from folds import FOLDS, Pairs, held_out

LEADS = {"both": slice(None), "first": slice(1)}


def type_rows(pairs: Pairs, leads: slice) -> Iterator[dict]:
    found = [(model.mark(x.record.signal[leads], x.record.fs), x) for model, x in pairs]
    matches = [match_types(beats, x.beats, x.record.fs, x.unscored) for beats, x in found]
    for kind in matches[0]:
        figures = event_figures([match[kind] for match in matches])
        shares = {"sensitivity %": 100 * figures["sensitivity"], "predictivity %": 100 * figures["precision"]}
        yield {"type": kind, "beats": figures["count"]} | shares


def beat_types(classifiers: str, rhythms: str) -> None:
    mitdb = mitdb_records(require("mitdb"))
    items = [*mitdb, *svdb_records(require("svdb"))]
    pairs = held_out(classifiers, items)
    # The rhythm has a say in a beat's type, so its network must not have seen the subject either.
    for (model, _), (partner, _) in zip(pairs[:FOLDS], held_out(rhythms, items), strict=False):
        model._networks = model._networks._replace(rhythms=RhythmNetwork(partner.bundle))
    for name, some in (("Arrhythmia", pairs[: len(mitdb)]), ("Supraventricular Arrhythmia", pairs[len(mitdb) :])):
        rows = [{"leads": x} | row for x, leads in LEADS.items() for row in type_rows(some, leads)]
        show(f"MIT-BIH {name}, as EC57 counts. A beat that is missed, false or of the wrong type counts against.", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("classifiers", help="the sweep of experiment=beat_types")
    parser.add_argument("rhythms", help="the sweep of experiment=arrhythmia")
    run(partial(beat_types, **vars(parser.parse_args())))
