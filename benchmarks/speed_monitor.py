"""``ecgtorch monitor`` beside ``ecgtorch predict`` on a Holter recording, and its memory. Each is a whole process."""

import tempfile
from pathlib import Path

import ecgtorch
from ecgtorch.io import STANDARD_LEADS

from common import in_new_process, run, show

HOLTER = (250, ("II", "V2", "V5"))
CASES = ((6, *HOLTER), (24, *HOLTER), (72, *HOLTER), (24, 1000, STANDARD_LEADS))


def write_repeated(header: Path, hours: int, fs: int, leads: tuple[str, ...]) -> None:
    """Twenty minutes with an episode, again and again. They are written in turn, so that memory need not hold all."""
    heart = ecgtorch.simulate(1200, fs, leads=leads, ischemia=0.8, episodes=[(800, 1000)], ectopics=0.01)
    samples, data = (1000 * heart.record.signal.T).round().numpy().astype("<i2").tobytes(), header.with_suffix(".dat")
    with data.open("wb") as file:
        file.writelines([samples] * 3 * hours)
    signals = [f"{data.name} 16 1000/mV 16 0 0 0 0 {lead}" for lead in leads]
    header.write_text("\n".join([f"{header.stem} {len(leads)} {fs} {3600 * hours * fs}", *signals, ""]))


def main() -> None:
    rows = []
    for hours, fs, leads in CASES:
        with tempfile.TemporaryDirectory() as name:
            write_repeated(record := Path(name, "holter.hea"), hours, fs, leads)
            for command, out in (("monitor", record.with_suffix("")), ("predict", record.with_suffix(".csv"))):
                taken, peak = in_new_process("-m", "ecgtorch", command, str(record), "--out", str(out))
                rows.append({"hours": hours, "leads": len(leads), "command": command, "s": taken, "peak MB": peak})
    show("Simulated recordings", rows)


if __name__ == "__main__":
    run(main)
