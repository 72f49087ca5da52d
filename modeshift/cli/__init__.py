"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import gc
import io
import sys
import warnings
from typing import Annotated

import typer

from modeshift.cli import feeds, models, studies, surveys, sweeps
from modeshift.version import __version__

# At Python's default of 700, collecting garbage while libraries load takes a tenth of a short run.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    help="From a stated-preference survey to a defensible transit service plan.\n\n"
    "Exit status: 0 done; 2 bad input; 3 ran, but did not converge or is infeasible.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    studies.demo,
    studies.example,
    studies.run,
    studies.check,
    sweeps.sweep,
    models.predict,
    models.compare,
    models.biogeme,
    feeds.gtfs,
):
    app.command()(command)
app.add_typer(surveys.app, name="survey")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"modeshift {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass  # it exists to declare the options that stand before any command


def main() -> None:
    """Run the command in ``sys.argv``, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console that lacks a script must not end the run
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    warnings.formatwarning = lambda message, *_: f"Warning: {message}\n"
    app(prog_name="modeshift")
