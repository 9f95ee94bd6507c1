"""Commands that compare records and follow their shapes."""

from pathlib import Path
from typing import Annotated

import typer

from ecgtorch.cli.app import (
    Columns,
    Device,
    Encoding,
    Fs,
    Gain,
    Leads,
    ModelName,
    OutFolder,
    Overwrite,
    Paths,
    Species,
    TrustCode,
    Units,
    app,
    exit_for,
    reading,
)


@app.command()
def screen(
    paths: Paths,
    model: ModelName = "css-screen",
    out: OutFolder = Path("results/screen"),
    device: Device = "auto",
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    trust_code: TrustCode = False,
    reference: Annotated[
        str | None,
        typer.Option(
            "--reference", "--template", metavar="PATH", help="An earlier ECG of the same person, as the template."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Call recordings normal, abnormal or unknown, and draw where each beat differs from a normal one.

    --model css-published is the screener as Bilous et al. describe it.
    """
    from ecgtorch.cli.commands import screening

    keywords = reading(fs, units, leads, encoding, gain, columns)
    exit_for(screening.screen(paths, model, out, device, keywords, trust_code, reference))


@app.command()
def similar(
    paths: Paths,
    library: Annotated[list[str] | None, typer.Option(metavar="PATH", help="Where to search; may be repeated.")] = None,
    index: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A stored index to search. With --library it is first made or updated."),
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Align with all records of the index, not a shortlist.")
    ] = False,
    count: Annotated[int, typer.Option(min=1, help="Neighbours per recording.")] = 5,
    model: ModelName = "shape-metric",
    out: OutFolder = Path("results/similar"),
    device: Device = "auto",
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    trust_code: TrustCode = False,
    overwrite: Overwrite = False,
) -> None:
    """Find the recordings whose median beats are most alike."""
    from ecgtorch.cli.commands.similar import similar

    keywords = reading(fs, units, leads, encoding, gain, columns)
    exit_for(similar(paths, library or [], model, count, out, device, keywords, trust_code, index, exact))


@app.command("wavelet-map")
def wavelet_map(
    cases: Annotated[list[str], typer.Option(metavar="PATH", help="The recordings of the cases; may be repeated.")],
    controls: Annotated[
        list[str], typer.Option(metavar="PATH", help="The recordings of the controls; may be repeated.")
    ],
    form: Annotated[
        str, typer.Option(metavar="improved|published", help="Our form of the method, or the paper's.")
    ] = "improved",
    wavelet: Annotated[
        str, typer.Option(help="The wavelet of the map and the saved score: gaus1 to gaus5, or morlet.")
    ] = "gaus2",
    folds: Annotated[int, typer.Option(min=2, help="How many folds the cross-validation has.")] = 5,
    permutations: Annotated[
        int, typer.Option(min=19, help="How many permutations the improved form's significance test makes.")
    ] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the folds and permutations.")] = 0,
    out: OutFolder = Path("results/wavelet-map"),
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Map where two groups' repolarization differs, and score it.

    Give a group as a table with the columns record and subject to keep each subject's records together.
    """
    from ecgtorch.cli.commands import wavelet_map

    options = {"form": form, "wavelet": wavelet, "folds": folds, "permutations": permutations, "seed": seed}
    exit_for(wavelet_map.run(cases, controls, out, reading(fs, units, leads, encoding, gain, columns), **options))


@app.command("wavelet-score")
def wavelet_score(
    paths: Paths,
    score: Annotated[Path, typer.Option(metavar="FILE.json", help="The score.json that wavelet-map wrote.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Without it, the table is printed.")] = None,
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Apply a saved wavelet score to new recordings."""
    from ecgtorch.cli.commands import wavelet_map

    exit_for(wavelet_map.apply(score, paths, out, reading(fs, units, leads, encoding, gain, columns)))


@app.command("shape-trend")
def shape_trend(
    paths: Paths,
    wave: Annotated[str, typer.Option(metavar="P|QRS|T", help="The wave to follow.")] = "T",
    beats: Annotated[int, typer.Option(min=2, help="The most beats to average.")] = 50,
    model: Annotated[
        str | None, typer.Option(metavar="NAME_OR_FOLDER", help="Also follow a learned distance, such as shape-metric.")
    ] = None,
    out: OutFolder = Path("results/shape-trend"),
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    trust_code: TrustCode = False,
    overwrite: Overwrite = False,
) -> None:
    """Follow a wave's shape through one subject's recordings.

    Give the recordings in order, the baseline first, or one table with the columns file, time (in hours) and arm.
    """
    from ecgtorch.cli.commands import shape_trend

    exit_for(
        shape_trend.run(
            paths, wave.upper(), beats, model, out, reading(fs, units, leads, encoding, gain, columns), trust_code
        )
    )


@app.command()
def bandwidth(
    paths: Paths,
    annotations: Annotated[
        str | None,
        typer.Option(metavar="SUFFIX", help="Take the bounds from WFDB annotation files, such as ii in LUDB."),
    ] = None,
    out: OutFolder = Path("results/bandwidth"),
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the instantaneous bandwidth along the beat."""
    from ecgtorch.cli.commands import bandwidth

    exit_for(bandwidth.run(paths, annotations, out, reading(fs, units, leads, encoding, gain, columns)))


@app.command()
def monitor(
    paths: Paths,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="RECORD_OR_RANGE",
            help="The same heart without ischemia: a recording, or a range such as 0-60 (seconds) or 1:30-2:30. "
            "By default one is found in the record.",
        ),
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="NAME_OR_FOLDER", help="A monitor, or st-rule for 0.1 mV of ST deviation for 30 s.")
    ] = "ischemia-monitor",
    out: OutFolder = Path("results/monitor"),
    device: Device = "auto",
    fs: Fs = None,
    units: Units = None,
    leads: Leads = None,
    encoding: Encoding = None,
    gain: Gain = None,
    columns: Columns = None,
    trust_code: TrustCode = False,
    species: Species = None,
    overwrite: Overwrite = False,
) -> None:
    """Find ischemic episodes in a long recording, by comparing its beats with a healthy reference beat.

    Each recording gets NAME.trend.csv, NAME.episodes.csv and the WFDB annotations NAME.st.
    """
    from ecgtorch.cli.commands import monitoring

    keywords = reading(fs, units, leads, encoding, gain, columns)
    exit_for(monitoring.run(paths, reference, model, out, device, keywords, trust_code, species))
