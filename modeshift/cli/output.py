"""What commands share: their options, their progress, and how a result or an error reaches the user."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from modeshift.report.result import Result

_EXIT_BAD_INPUT = 2
_EXIT_NOT_SOLVED = 3
_PIPED_WIDTH = 120  # characters in a line, when there is no terminal to ask

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or a folder that holds study.toml.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
OutFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write the report, tables and model here.")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in service.fare=2.")
]
Workers = Annotated[int | None, typer.Option("--workers", metavar="N", help="Processes to use; by default one.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask cluster to use instead.")]


def say(label: str, message: object) -> None:
    """Print a line to stderr. The message may hold a user's text, so its control characters are removed."""
    from modeshift.report.console import literal

    typer.echo(f"{label}{literal(str(message))}", err=True)


@contextmanager
def guarded() -> Iterator[None]:
    """Bad input ends with one message. A result's own warnings are left for `present` to print."""
    from modeshift.errors import StudyWarning
    from supply import ServiceError
    from survey_data import InputError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)
            yield
    except (InputError, ServiceError) as error:
        say("Error: ", error)
        raise typer.Exit(_EXIT_BAD_INPUT) from None


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A moving bar with the present step and the time so far, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    from modeshift.report.console import literal

    columns = [BarColumn(bar_width=20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)]
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda step: bar.update(task, description=literal(step).plain)


def overrides_of(texts: list[str] | None) -> dict[str, Any]:
    """The keys and values of every ``--set``."""
    from modeshift.study.overrides import parse_override

    return dict(map(parse_override, texts or ()))


def check_folder(folder: Path | None) -> None:
    """Refuse an ``--out`` that could never be a folder. This comes before the work, so that none is lost."""
    from modeshift.errors import StudyError

    if folder is None:
        return
    nearest_existing = next((path for path in (folder, *folder.parents) if path.exists()), None)
    if nearest_existing is not None and not nearest_existing.is_dir():
        raise StudyError(f"{nearest_existing} is a file, so nothing can be written inside it. Name a folder.")


def present(result: "Result", as_json: bool = False, out: Path | None = None, tables: bool = True) -> None:
    """Print a result, with or without its tables, and write it to any `out`. If a part failed, exit with status 3."""
    from rich.console import Console

    from modeshift.report.console import print_result

    if as_json:
        typer.echo(result.to_json())
    else:
        width = None if sys.stdout.isatty() else _PIPED_WIDTH
        print_result(Console(highlight=False, width=width), result, tables)
    for message in result.warnings:
        say("Warning: ", message)
    for message in result.failures:
        say("Not solved: ", message)
    if out is not None:
        say("Report: ", result.write(out))
    if result.failures:
        raise typer.Exit(_EXIT_NOT_SOLVED)
