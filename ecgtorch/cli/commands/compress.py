"""``ecgtorch compress`` and ``ecgtorch decompress``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    OVERWRITE,
    READING,
    Paths,
)
from ecgtorch.errors import EcgError

if TYPE_CHECKING:
    import numpy as np

    from ecgtorch.cli.runner import Run


# 16 bits do while their rounding stays under this share of the distortion that the user allowed.
_ROUNDING_SHARE = 0.03
# At 16 bits, the WFDB writer puts at least this many steps between zero and a lead's peak.
_FEWEST_STEPS = 13_000


@command(READING, OVERWRITE)
def compress(
    run: "Run",
    paths: Paths,
    out: Annotated[Path, typer.Option(metavar="FILE.ecgz|DIR", help="A folder, for several recordings.")],
    prd: Annotated[
        float,
        typer.Option(
            metavar="PERCENT", help="The largest RMS error of any lead, in per cent of its standard deviation."
        ),
    ] = 5.0,
    guided: Annotated[
        bool, typer.Option(help="Give the P wave, the QRS complex and the T wave each their own bandwidth.")
    ] = True,
) -> None:
    """Compress the ECG leads of recordings, with loss."""
    from ecgtorch.cli.outputs import distinct_stems
    from ecgtorch.console import say
    from ecgtorch.files.atomic import atomic_file
    from ecgtorch.io import ecgz
    from ecgtorch.io.long_record import AnyRecord, read_lazily
    from ecgtorch.studies import compression

    records = run.find(paths)
    is_file = out.suffix.lower() == ".ecgz"
    if is_file and len(records) > 1:
        raise EcgError(f"{out}: holds one record, but {len(records)} were given; give a folder")
    ecgz.check_prd(prd)
    targets = {path: out if is_file else out / f"{stem}.ecgz" for path, stem in distinct_stems(records).items()}
    run.claim(out.parent if is_file else out, [target.name for target in targets.values()])

    def write(record: AnyRecord) -> None:
        target = targets[record.name]
        data = compression.compress(record, prd, guided)
        worst = compression.largest_distortion(record, data)
        with atomic_file(target) as scratch:
            scratch.write_bytes(data)
        ratio = 2 * record.duration * record.fs * len(record.leads) / len(data)
        say(f"{target}: {len(data)} bytes, {ratio:.1f} times smaller than 16-bit samples; largest PRD {worst:.2f} %")

    if is_file:  # If the one record fails, so does the command.
        record = run.open_one(records[0])
        write(record)
        run.doubts = {record.name: "; ".join(record.notes)} if record.notes else {}
    else:
        run.collect(run.read_each(records, "Compressing", read_lazily), lambda record, _: write(record))
    run.conclude()


@command(OVERWRITE)
def decompress(
    run: "Run",
    path: Annotated[Path, typer.Argument(metavar="FILE.ecgz")],
    out: Annotated[Path, typer.Option(metavar="FILE.hea|FILE.csv", help="WFDB, or a table.")],
) -> None:
    """Restore a compressed recording. The other commands read .ecgz as it is."""
    import pandas as pd

    from ecgtorch.console import say
    from ecgtorch.files.atomic import write_csv
    from ecgtorch.files.claims import record_files
    from ecgtorch.io import Record, ecgz, write_wfdb

    if out.suffix.lower() not in (".hea", ".csv"):
        raise EcgError(f"{out}: give a name that ends in .hea or .csv")
    run.claim(out.parent, record_files(out.stem) if out.suffix.lower() == ".hea" else [out.name])
    try:
        signal, about = ecgz.decode(path.read_bytes())
        record = Record(signal, about["fs"], about["leads"])
    except EcgError as error:
        raise EcgError(f"{path}: {error}") from error
    if out.suffix.lower() == ".hea":
        comment = f"Decompressed by ecgtorch; PRD at most {about['prd']:g} %"
        write_wfdb(record, out, [comment], _bits_for(signal, about["prd"]))
    else:
        columns = {f"{lead} (mV)": row for lead, row in zip(record.leads, signal, strict=True)}
        time = [f"{sample / record.fs:.12g}" for sample in range(signal.shape[1])]
        write_csv(out, pd.DataFrame({"time (s)": time} | columns))
    say(f"Wrote {out}: {record.duration:g} s at {record.fs:g} Hz, leads {' '.join(record.leads)}")


def _bits_for(signal: "np.ndarray", prd: float) -> int:
    import numpy as np

    for lead in signal:
        known = lead[np.isfinite(lead)]
        if not known.any():
            continue
        # Rounding has an RMS error of the step over the root of 12.
        rounding = np.abs(known).max() / _FEWEST_STEPS / 12**0.5
        if rounding > _ROUNDING_SHARE * prd / 100 * known.std():
            return 32
    return 16
