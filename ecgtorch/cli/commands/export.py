"""``ecgtorch export``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEFAULT_MODEL,
    OVERWRITE,
    TRUST_CODE,
    ModelName,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(TRUST_CODE, OVERWRITE)
def export(
    run: "Run",
    out: Annotated[Path, typer.Option(metavar="FILE.onnx|FILE.pt2", help="The ending chooses ONNX or torch.export.")],
    model: ModelName = DEFAULT_MODEL,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="Export the whole pipeline, for raw signals at this rate.")
    ] = None,
) -> None:
    """Export a model, checked against torch.

    With --fs the file takes one window (or 10 s) of the model's leads in mV, as they were recorded. Without it the
    file takes examples that are already resampled, filtered and cut.
    """
    from ecgtorch import inference

    run.claim_file(out)
    loaded = run.load(inference.Model, model)
    difference, left_out = inference.export(loaded, out, fs)
    print(f"Wrote {out}; it differs from torch by at most {difference:.1e}")
    print(loaded._export_plan.note(fs))
    if loaded.covariates:
        names = ", ".join(covariate.legend for covariate in loaded.covariates)
        print(f"Its second input, covariates, has {names}: unscaled, and NaN where one is missing.")
    if left_out:
        print(f"ONNX cannot hold {left_out}. For the whole model, export to a .pt2 file.")
