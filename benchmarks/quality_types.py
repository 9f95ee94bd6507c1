"""Cross-validated beat types on MIT-BIH Arrhythmia, from the beats that the shipped detector finds."""

import argparse
from functools import partial

import pandas as pd

from ecgtorch.data import mitdb_records
from ecgtorch.metrics.events import event_figures, match_events, match_types

from common import run, show
from databases import require
from folds import held_out


def unjudged_ventricular(found: pd.DataFrame, true: pd.DataFrame, fs: float) -> int:
    """ANSI/AAMI EC57 does not count it as false to call a fusion, paced or unreadable beat ventricular."""
    called = found["r"][found["type"] == "V"]
    return len(match_events(called, true["r"][true["type"].isin(["F", "Q"])], fs).errors)


def beat_types(sweep: str) -> None:
    pairs, rows = held_out(sweep, mitdb_records(require("mitdb"))), []
    for name, leads in (("both", slice(None)), ("first", slice(1))):
        tables = [(model.mark(x.record.signal[leads], x.record.fs), x.beats, x.record.fs) for model, x in pairs]
        matches = [match_types(*both) for both in tables]
        for match, both in zip(matches, tables, strict=True):
            match["V, by EC57"] = match["V"]._replace(false=match["V"].false - unjudged_ventricular(*both))
        for kind in matches[0]:
            figures = event_figures([match[kind] for match in matches])
            shares = {"sensitivity %": 100 * figures["sensitivity"], "predictivity %": 100 * figures["precision"]}
            rows.append({"leads": name, "type": kind, "beats": figures["count"]} | shares)
    show("MIT-BIH, over all beats. A beat that is missed, false or of the wrong type counts against.", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("classifiers", help="the sweep of experiment=beat_types")
    run(partial(beat_types, parser.parse_args().classifiers))
