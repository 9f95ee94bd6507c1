"""``ecgtorch predict`` over PTB-XL against a bare wfdb loop, and its memory. Times are of whole processes."""

import tempfile
from pathlib import Path

from common import in_new_process, run, show
from databases import require

LOOP = "import sys, wfdb\nfor line in open(sys.argv[1]): wfdb.rdrecord(line.strip().removesuffix('.hea'))"
HOLTER = """import sys, ecgtorch, ecgtorch.io
part = ecgtorch.simulate(600, 250, leads=['II', 'V2', 'V5']).record
ecgtorch.io.write_wfdb(ecgtorch.Record(part.signal.repeat(1, 144), 250, part.leads), sys.argv[1])"""


def main() -> None:
    records = sorted(str(path.absolute()) for path in require("ptb-xl/records100").rglob("*.hea"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "all.txt").write_text("\n".join(records))
        (folder / "some.txt").write_text("\n".join(records[:2000]))
        in_new_process("-c", HOLTER, str(folder / "holter"))

        def predict(what: str) -> tuple[float, float]:
            (folder / "out.csv").unlink(missing_ok=True)
            arguments = ("predict", str(folder / what), "--out", str(folder / "out.csv"))
            # The guard refuses a few of PTB-XL's records, and then the exit code is 1.
            result = in_new_process("-m", "ecgtorch", *arguments, exit_codes=(0, 1))
            assert (folder / "out.csv").is_file()
            return result

        runs = {
            "predict, 2,000 records": predict("some.txt"),
            f"wfdb.rdrecord, {len(records):,} records": (loop := in_new_process("-c", LOOP, str(folder / "all.txt"))),
            f"predict, {len(records):,} records": (whole := predict("all.txt")),
            "predict, 24 h of 3 leads at 250 Hz": predict("holter.hea"),
        }
    rows = ({"case": case, "s": taken, "peak MB": peak} for case, (taken, peak) in runs.items())
    show(f"predict takes {whole[0] / loop[0]:.2f} times as long as the loop", rows)


if __name__ == "__main__":
    run(main)
