"""The application, and how a function becomes one of its commands."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from typing import Annotated, Any

import typer

from ecgtorch.cli.flags import Flags
from ecgtorch.files.ledger import writing_as
from ecgtorch.version import __version__

app = typer.Typer(
    help="ECG shape analysis in PyTorch. Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def command(*groups: Flags, **settings: Any) -> Callable[[Callable[..., None]], None]:
    """Make a command of a function that takes a :class:`Run` and then its own flags.

    The command also gets the flags of the ``groups``, whose values go to the run. It exits with 1 if the run has any
    failures. ``settings`` are those of Typer's context.
    """
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=option)
        for group in groups
        for name, (option, default) in group.items()
    ]

    def register(work: Callable[..., None]) -> None:
        name = work.__name__.replace("_", "-")

        def start(**flags: Any) -> None:
            from ecgtorch.cli.runner import Run

            given = {flag.name: flags.pop(flag.name) for flag in shared}
            with ExitStack() as claims:
                if "overwrite" in given:
                    claims.enter_context(writing_as(name, given.pop("overwrite")))
                run = Run(claims, **given)
                work(run, **flags)
            raise typer.Exit(1 if run.failures else 0)

        _, *own = inspect.signature(work).parameters.values()
        start.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        app.command(name, help=inspect.getdoc(work), context_settings=settings)(start)

    return register


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ecgtorch {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass
