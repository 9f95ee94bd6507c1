"""``ecgtorch monitor`` beside ``ecgtorch predict`` on a Holter recording, and its memory. Each is a whole process."""

import tempfile
from pathlib import Path

from common import in_new_process, run, show

# Three leads at 250 Hz, with an episode in every hour.
HOLTER = """import sys, ecgtorch, ecgtorch.io
hour = ecgtorch.simulate(3600, 250, leads=['II', 'V2', 'V5'], ischemia=0.8, episodes=[(1800, 2100)], ectopics=0.01)
record = ecgtorch.Record(hour.record.signal.repeat(1, int(sys.argv[2])), 250, hour.record.leads)
ecgtorch.io.write_wfdb(record, sys.argv[1])"""


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for hours in (6, 24, 72):
            record = Path(name, f"holter{hours}.hea")
            in_new_process("-c", HOLTER, str(record), str(hours))
            for command, out in (("monitor", record.with_suffix("")), ("predict", record.with_suffix(".csv"))):
                taken, peak = in_new_process("-m", "ecgtorch", command, str(record), "--out", str(out))
                rows.append({"hours": hours, "command": command, "s": taken, "peak MB": peak})
    show("Three simulated leads at 250 Hz", rows)


if __name__ == "__main__":
    run(main)
