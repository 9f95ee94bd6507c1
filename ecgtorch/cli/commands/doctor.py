"""``ecgtorch doctor``."""

from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli.app import command
from ecgtorch.cli.flags import (
    DEVICE,
)

if TYPE_CHECKING:
    from ecgtorch.cli.runner import Run


@command(DEVICE)
def doctor(
    run: "Run",
    precision: Annotated[
        str, typer.Option(metavar="32|bf16|16|auto", help="The precision in which the networks are timed.")
    ] = "32",
    seconds: Annotated[float, typer.Option(min=0, help="How long to time each model.")] = 2.0,
) -> None:
    """Check this installation on a device, and time the shipped models there.

    It prints the versions and the chosen device, compares the kernels and each model with a reference on the CPU,
    and measures records a second on simulated recordings. The exit code is 1 if a check fails.
    """
    import torch

    from ecgtorch.cli.device_checks import check_kernels, check_models, versions
    from ecgtorch.console import say, show_table
    from ecgtorch.devices import choose_runtime
    from ecgtorch.inference.rows import OK

    say(versions())
    runtime = choose_runtime(run.device, precision)
    say(f"Device: {runtime}; {torch.get_num_threads()} CPU threads")
    say("\nKernels, against plain torch in float64 on the CPU:")
    show_table(kernels := check_kernels(runtime.device))
    say(
        "\nModels, against single records on the CPU. Speed includes reading simulated files of 12 leads, 10 s, 100 Hz:"
    )
    show_table(models := check_models(runtime, seconds))
    for table in (kernels, models):
        run.failures |= dict(table.loc[table["Result"] != OK, ["Check", "Result"]].to_numpy())
    say(f"\nChecks that failed: {len(run.failures)}" if run.failures else "\nAll checks passed.")
