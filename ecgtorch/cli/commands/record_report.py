"""``ecgtorch report``: one recording on one page."""

from pathlib import Path
from typing import Any

from ecgtorch.cli.commands.record_examination import examine
from ecgtorch.console import say
from ecgtorch.errors import EcgError
from ecgtorch.files.atomic import write_json
from ecgtorch.files.claims import claim
from ecgtorch.files.ledger import is_empty, is_listed


def run(
    path: str,
    name: str,
    start: float,
    out: Path | None,
    reading: dict[str, Any],
    trust_code: bool,
    marking: dict[str, Any],
    guard: bool,
) -> None:
    """``marking`` holds the keywords of :meth:`BeatMarkingModel.using`."""
    out = out or Path(f"{Path(path).stem}.html")
    if out.suffix.lower() != ".html":
        raise EcgError(f"{out}: give a name that ends in .html")
    usual = out.with_suffix(".json")
    # The usual name may be that of the recording or of its sidecar, which not even --overwrite must cost.
    is_taken = usual.exists() and not is_empty(usual) and not is_listed(usual)
    numbers_file = out.with_suffix(".report.json") if is_taken else usual
    with claim(out.parent, [out.name, numbers_file.name]):
        page, numbers = examine(path, name, start, reading, trust_code, marking, guard)
        write_json(numbers_file, numbers)
        page.write(out)
    if numbers_file != usual:
        say(f"{usual} is not known to be from a report and stays as it is, so the numbers are in {numbers_file}")
    say("\n".join([page.finding, *page.cautions, f"Report: {out}"]))
