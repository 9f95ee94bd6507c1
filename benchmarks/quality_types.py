"""Cross-validated beat types on MIT-BIH Arrhythmia, from the beats that the shipped detector finds."""

import argparse
from functools import partial

from ecgtorch.data import mitdb_records
from ecgtorch.metrics.events import event_figures, match_types

from common import run, show
from databases import require
from folds import held_out


def beat_types(sweep: str) -> None:
    pairs, rows = held_out(sweep, mitdb_records(require("mitdb"))), []
    for name, leads in (("both", slice(None)), ("first", slice(1))):
        found = [(model.mark(x.record.signal[leads], x.record.fs), x) for model, x in pairs]
        matches = [match_types(beats, x.beats, x.record.fs, x.unscored) for beats, x in found]
        for kind in matches[0]:
            figures = event_figures([match[kind] for match in matches])
            shares = {"sensitivity %": 100 * figures["sensitivity"], "predictivity %": 100 * figures["precision"]}
            rows.append({"leads": name, "type": kind, "beats": figures["count"]} | shares)
    show("MIT-BIH, as EC57 counts. A beat that is missed, false or of the wrong type counts against.", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("classifiers", help="the sweep of experiment=beat_types")
    run(partial(beat_types, parser.parse_args().classifiers))
