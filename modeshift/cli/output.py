"""What commands share: their options, their progress, and how a result or an error reaches the user."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

if TYPE_CHECKING:
    import pandas as pd

    from modeshift.report.result import Result

_EXIT_BAD_INPUT = 2
_EXIT_NOT_SOLVED = 3
_PIPED_WIDTH = 120  # characters in a line, when there is no terminal to ask

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or a folder that holds study.toml.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
OutFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Write the report, tables and model here.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that you made or edited, but never an input.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in service.fare=2.")
]
Workers = Annotated[int | None, typer.Option("--workers", metavar="N", help="Processes to use; by default one.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask cluster to use instead.")]


@contextmanager
def _reader_may_leave(stream: TextIO) -> Iterator[None]:
    """If the reader of a pipe has gone, as `head` does, the command goes on and its further output is discarded."""
    try:
        yield
    except BrokenPipeError:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def echo(text: str) -> None:
    """Print a line to stdout."""
    with _reader_may_leave(sys.stdout):
        typer.echo(text)


def say(label: str, message: object) -> None:
    """Print a line to stderr. The message may hold a user's text, so its control characters are removed."""
    from modeshift.report.console import literal

    with _reader_may_leave(sys.stderr):
        typer.echo(f"{label}{literal(str(message))}", err=True)


@contextmanager
def guarded() -> Iterator[None]:
    """Bad input ends with one message, and no input is written over. A result's warnings are left for `present`."""
    from modeshift.errors import StudyWarning
    from supply import ServiceError
    from survey_data import InputError
    from survey_data.files import protecting_inputs

    try:
        with warnings.catch_warnings(), protecting_inputs():
            warnings.simplefilter("ignore", StudyWarning)
            yield
    except (InputError, ServiceError) as error:
        say("Error: ", error)
        raise typer.Exit(_EXIT_BAD_INPUT) from None
    except MemoryError:
        say("Error: ", "Memory ran out. Use fewer rows, draws or workers, or a machine with more memory.")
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
    """The keys and values of every ``--set``. Of two for one key, the later counts, and a warning says so."""
    from modeshift.study.overrides import parse_override

    overrides: dict[str, Any] = {}
    for name, value in map(parse_override, texts or ()):
        if earlier := same_key(name, overrides):
            say("Warning: ", f"--set gives `{earlier}` twice. The later one counts: {name}={value}.")
            del overrides[earlier]
        overrides[name] = value
    return overrides


def same_key(name: str, others: Iterable[str]) -> str | None:
    """The first of some dotted names that is this key, in the same unit or another."""
    from modeshift.formats.units import siblings

    *sections, last = (part.strip() for part in name.split("."))
    spellings = [[*sections, sibling] for sibling in siblings(last)]
    return next((other for other in others if [part.strip() for part in other.split(".")] in spellings), None)


def check_folder(folder: Path | None, force: bool, more: Iterable[str] = ()) -> None:
    """Refuse an ``--out`` that could not take a run's files, and these `more`, before any work is spent."""
    if folder is not None:
        from modeshift.report.files import check_results

        check_results(folder, force, more)


def present(
    result: "Result",
    as_json: bool = False,
    out: Path | None = None,
    *,
    force: bool = False,
    tables: bool = True,
    data: "Mapping[str, pd.DataFrame] | None" = None,
) -> None:
    """Save a result and its `data` to any `out`, and only then print it. If a part failed, exit with status 3."""
    from rich.console import Console

    from modeshift.report.console import print_result
    from modeshift.report.result import save

    class PipedConsole(Console):
        def on_broken_pipe(self) -> None:
            raise BrokenPipeError  # rich would exit, and lose the warnings and the status

    if out is not None:
        result = save(result, out, force, data)
    if as_json:
        echo(result.to_json())
    else:
        width = None if sys.stdout.isatty() else _PIPED_WIDTH
        with _reader_may_leave(sys.stdout):
            print_result(PipedConsole(highlight=False, width=width), result, tables)
    for message in result.warnings:
        say("Warning: ", message)
    for message in result.failures:
        say("Not solved: ", message)
    if out is not None:
        for name in data or ():
            say("Wrote: ", out / name)
        say("Report: ", out / "report.html")
    if result.failures:
        raise typer.Exit(_EXIT_NOT_SOLVED)
