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
    import os
    import tempfile

    from modeshift import examples
    from modeshift.study import runner

    with guarded():
        check_folder(out)
        with tempfile.TemporaryDirectory() as folder, progress() as report:
            result = runner.run(
                examples.copy_example("demo", folder), workers=min(os.cpu_count() or 1, 2), progress=report
            )
        present(result, out=out, tables=False)
    say("", "To edit this study, run: modeshift example demo")


def example(
    name: Annotated[str | None, typer.Argument(help="Leave out to list them.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default, a folder of that name.")] = None,
) -> None:
    """List the bundled studies, or copy one to edit."""
    from modeshift import examples

    if name is None:
        for known, own in examples.EXAMPLES.items():
            typer.echo(f"{known:<20}{own.summary}")
        return
    with guarded():
        study = examples.copy_example(name, folder or Path(name))
    typer.echo(
        f"{examples.EXAMPLES[name].first_step}Run it with: modeshift run {study} --out {study.parent / 'results'}"
    )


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
