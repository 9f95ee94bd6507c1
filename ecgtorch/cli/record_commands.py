"""Commands that mark, measure, show and compress recordings."""

from pathlib import Path
from typing import Annotated

import typer

from ecgtorch.cli.app import (
    DEFAULT_MODEL,
    Columns,
    Device,
    Encoding,
    Fs,
    Gain,
    Leads,
    ModelName,
    NoGuard,
    OutFolder,
    Overwrite,
    Paths,
    Species,
    TEnd,
    TrustCode,
    Units,
    app,
    exit_for,
    names,
    reading,
)


@app.command()
def report(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A recording.")],
    model: ModelName = DEFAULT_MODEL,
    start: Annotated[
        float, typer.Option(metavar="SECONDS", help="Where the ten seconds that it measures begin.")
    ] = 0.0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="The page to write. By default it is named after the recording."),
    ] = None,
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    trust_code: TrustCode = False,
    species: Species = None,
    t_end: TEnd = "combined",
    no_guard: NoGuard = False,
    overwrite: Overwrite = False,
) -> None:
    """Show one recording on one page, with its numbers beside it as JSON."""
    from ecgtorch.cli.commands import record_report

    keywords = reading(fs, units, leads, encoding, gain, columns)
    record_report.run(path, model, start, out, keywords, trust_code, {"species": species, "t_end": t_end}, not no_guard)


@app.command()
def beats(
    paths: Paths,
    model: ModelName = "delineator",
    out: OutFolder = Path("results/beats"),
    device: Device = "auto",
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    trust_code: TrustCode = False,
    species: Species = None,
    t_end: TEnd = "combined",
    no_guard: NoGuard = False,
    overwrite: Overwrite = False,
) -> None:
    """Mark beats, their types and their waves, and measure the intervals.

    Each recording gets NAME.beats.csv and the WFDB annotations NAME.waves. --model detector marks the beats alone.
    """
    from ecgtorch.cli.commands import marking

    keywords = reading(fs, units, leads, encoding, gain, columns)
    exit_for(
        marking.run(paths, model, out, device, keywords, trust_code, {"species": species, "t_end": t_end}, not no_guard)
    )


@app.command()
def features(
    paths: Paths,
    out: Annotated[Path, typer.Option(metavar="FILE.csv|.parquet", help="Write the table here.")],
    per: Annotated[str, typer.Option(metavar="record|beat", help="What a row stands for.")] = "record",
    model: Annotated[str | None, typer.Option(metavar="NAME_OR_FOLDER", help="Add this model's embedding.")] = None,
    pair: Annotated[
        str | None,
        typer.Option(metavar="X,Y", help="Leads of the coherence and cumulants; by default V5,II, or the first two."),
    ] = None,
    device: Device = "auto",
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    trust_code: TrustCode = False,
    species: Species = None,
    t_end: TEnd = "combined",
    no_guard: NoGuard = False,
    overwrite: Overwrite = False,
) -> None:
    """Measure recordings into one table, such as for scikit-learn.

    It has intervals, ST and T levels, heart-rate variability, coherence and cumulants. A record that fails gets a
    row with its reason, and the exit code is then 1.
    """
    from ecgtorch.cli.commands import features

    options = {"per": per, "pair": names(pair), "species": species, "t_end": t_end, "guard": not no_guard}
    options |= reading(fs, units, leads, encoding, gain, columns)
    exit_for(features.run(paths, out, model, device, trust_code, **options))


@app.command()
def compress(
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
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Compress the ECG leads of recordings, with loss."""
    from ecgtorch.cli.commands import compression

    exit_for(compression.compress(paths, prd, out, guided, reading(fs, units, leads, encoding, gain, columns)))


@app.command()
def decompress(
    path: Annotated[Path, typer.Argument(metavar="FILE.ecgz")],
    out: Annotated[Path, typer.Option(metavar="FILE.hea|FILE.csv", help="WFDB, or a table.")],
    overwrite: Overwrite = False,
) -> None:
    """Restore a compressed recording. The other commands read .ecgz as it is."""
    from ecgtorch.cli.commands import compression

    compression.decompress(path, out)
