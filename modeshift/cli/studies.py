"""Commands that run whole studies."""

from pathlib import Path
from typing import Annotated

import typer

from modeshift.cli.output import (
    AsJson,
    OutFolder,
    Overrides,
    Scheduler,
    StudyFile,
    Workers,
    check_folder,
    guarded,
    overrides_of,
    present,
    progress,
    say,
)


def demo(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write.")] = Path("modeshift-demo"),
) -> None:
    """Run the whole chain on a bundled study, and write its report."""
    from modeshift.examples import run_demo

    with guarded():
        check_folder(out)
        with progress() as report:
            result = run_demo(report)
        present(result, out=out, tables=False)
    say("", "To edit this study, run: modeshift example demo")


def example(
    name: Annotated[str | None, typer.Argument(help="Leave out to list them.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default, a folder of that name.")] = None,
) -> None:
    """List the bundled studies, or copy one to edit."""
    from modeshift.examples import EXAMPLES, copy_example

    if name is None:
        for example_name, entry in EXAMPLES.items():
            typer.echo(f"{example_name:<20}{entry.summary}")
        return
    with guarded():
        study = copy_example(name, folder or Path(name))
    if EXAMPLES[name].first_step:
        typer.echo(EXAMPLES[name].first_step)
    typer.echo(f"Run it with: modeshift run {study} --out {study.parent / 'results'}")


def run(
    study: StudyFile,
    as_json: AsJson = False,
    out: OutFolder = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run every section of a study: a fit, a design, or the whole chain."""
    from modeshift.study import runner

    with guarded():
        check_folder(out)
        with progress() as report:
            result = runner.run(study, overrides_of(overrides), workers=workers, scheduler=scheduler, progress=report)
        present(result, as_json, out)


def check(study: StudyFile, as_json: AsJson = False, overrides: Overrides = None) -> None:
    """Read and check a study and its files. Nothing is solved."""
    from modeshift.study import runner

    with guarded():
        present(runner.check(study, overrides_of(overrides)), as_json, tables=False)
