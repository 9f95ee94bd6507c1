"""``ecgtorch wavelet-map`` and ``ecgtorch wavelet-score``."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    OVERWRITE,
    READING,
    OutFolder,
    Paths,
)
from ecgtorch.errors import EcgError

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(READING, OVERWRITE)
def wavelet_map(
    run: "Run",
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
) -> None:
    """Map where two groups' repolarization differs, and score it.

    Give a group as a table with the columns record and subject to keep each subject's records together.
    """
    import numpy as np

    from ecgtorch import studies
    from ecgtorch.console import say, show_table
    from ecgtorch.files.atomic import atomic_file, write_csv, write_json
    from ecgtorch.io import INDEPENDENT_LEADS, Record, canonical_lead
    from ecgtorch.io.finding import subjects_in
    from ecgtorch.io.reading import locate
    from ecgtorch.report.pages.studies import PROTOCOL, wavelet_areas, wavelet_page
    from ecgtorch.studies.wavelet_score import TIMES

    case_records, control_records = run.find(cases), run.find(controls)
    case_files = {os.path.realpath(locate(path)) for path in case_records}
    in_both = [path for path in control_records if os.path.realpath(locate(path)) in case_files]
    if in_both:
        raise EcgError(f"{in_both[0]}: is among both the cases and the controls")
    subjects = subjects_in([*cases, *controls], run.reading["encoding"])
    leads, is_case = [canonical_lead(lead) for lead in run.reading["leads"] or ()], set(case_records)
    folder = run.claim_results(out, "scores.csv", ["metrics.json", "regions.csv", "score.json", "map.npz"])

    def member(record: Record) -> studies.Member:
        if not leads:
            leads.extend([lead for lead in INDEPENDENT_LEADS if record.has(lead)] or record.leads)
        return studies.map_member(record, leads, record.name in is_case, subjects.get(record.name))

    members = list(run.study(member, case_records + control_records, "Reading").values())
    study = studies.wavelet_map(
        members, leads, form=form, wavelet=wavelet, folds=folds, permutations=permutations, seed=seed
    )
    page = wavelet_page(study, bool(subjects))
    show_table(wavelet_areas(study))
    say("\n".join([PROTOCOL, *page.cautions]))
    write_json(folder / "metrics.json", {"figures": study.figures, "notes": page.cautions, "left_out": run.failures})
    write_csv(folder / "regions.csv", study.regions)
    study.score.save(folder / "score.json")
    maps = {name: values for name, values in study.map._asdict().items() if values is not None}
    with atomic_file(folder / "map.npz") as scratch:
        np.savez(scratch, leads=study.score.leads, frequencies_hz=study.frequencies, times_s=TIMES, **maps)
    run.finish(page, study.scores)


@command(READING, OVERWRITE)
def wavelet_score(
    run: "Run",
    paths: Paths,
    score: Annotated[Path, typer.Option(metavar="FILE.json", help="The score.json that wavelet-map wrote.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Without it, the table is printed.")] = None,
) -> None:
    """Apply a saved wavelet score to new recordings."""
    from ecgtorch.console import show_table
    from ecgtorch.files.atomic import write_csv
    from ecgtorch.inference.wording.batches import tally
    from ecgtorch.studies import WaveletScore

    scorer = WaveletScore.load(score / "score.json" if score.is_dir() else score)
    records = run.find(paths)
    if out is not None:
        run.claim_file(out)
    found = run.study(scorer, records, "Scoring")
    table = run.tabulate(records, {path: {"score": found.get(path)} for path in records})
    if run.doubts:
        table["note"] = [run.doubts.get(path, "") for path in records]
    show_table(table) if out is None else write_csv(out, table)
    run.conclude(tally(table, "scored"))
