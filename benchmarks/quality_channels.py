"""How many real leads would be left out as no ECG, if their files did not name them."""

from collections import Counter

from ecgtorch import read
from ecgtorch.io.channels.signal_kinds import Look, look_of

from common import run, show, usable
from databases import require

DATABASES = ("ptb-xl/records100", "ptbdb", "ludb", "mitdb", "cinc2021")
RECORDS = 1000


def counts(database: str) -> dict[str, object]:
    paths = sorted(require(database).rglob("*.hea"))[-RECORDS:]
    looks = Counter(look_of(row, record.fs) for record in usable(read, paths) for row in record.signal.numpy())
    leads = looks.total() - looks[Look.FLAT]
    return {"database": database, "leads": leads, "left out": leads - looks[Look.ECG]}


if __name__ == "__main__":
    run(lambda: show("Leads that are not flat, judged by their samples alone", map(counts, DATABASES)))
