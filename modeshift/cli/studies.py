"""Commands that run whole studies."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from modeshift.cli.output import (
    AsJson,
    Force,
    OutFolder,
    Overrides,
    Scheduler,
    StudyFile,
    Workers,
    check_folder,
    echo,
    guarded,
    overrides_of,
    present,
    progress,
    say,
)


def demo(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write.")] = Path("modeshift-demo"),
    force: Force = False,
) -> None:
    """Run the whole chain on a bundled study, and write its report."""
    from modeshift.examples import run_demo

    with guarded():
        check_folder(out, force, ["model.json"])
        with progress() as report:
            result = run_demo(report)
        present(result, out=out, force=force, tables=False)
    say("", "To edit this study, run: modeshift example demo")


def example(
    name: Annotated[str | None, typer.Argument(help="Leave out to list them.")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="By default, a folder of that name.")] = None,
    force: Force = False,
) -> None:
    """List the bundled studies, or copy one to edit."""
    from modeshift.examples import EXAMPLES, copy_example

    if name is None:
        for example_name, entry in EXAMPLES.items():
            echo(f"{example_name:<20}{entry.summary}")
        return
    with guarded():
        study = copy_example(name, folder or Path(name), force=force)
    if EXAMPLES[name].first_step:
        echo(EXAMPLES[name].first_step)
    echo(f"Run it with: modeshift run {study} --out {study.parent / 'results'}")


def run(
    study: StudyFile,
    as_json: AsJson = False,
    out: OutFolder = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Run every section of a study: a fit, a design, or the whole chain."""
    from modeshift.study import runner

    with guarded():
        changed = overrides_of(overrides)
        check_folder(out, force, _model_in_the_way(study, changed, out))
        with progress() as report:
            result = runner.run(study, changed, workers=workers, scheduler=scheduler, progress=report)
        present(result, as_json, out, force=force)


def _model_in_the_way(study: Path, overrides: dict[str, Any], out: Path | None) -> list[str]:
    """The name model.json, if `out` has such a file and the study will fit a model to put there."""
    from modeshift.study.loading import Study

    if out is None or not os.path.lexists(out / "model.json"):
        return []
    content = Study.load(study, overrides).content
    sections = [content.get(name) for name in ("choice", "ridership")]
    return ["model.json"] if any(isinstance(keys, dict) and "model" not in keys for keys in sections) else []


def check(study: StudyFile, as_json: AsJson = False, overrides: Overrides = None) -> None:
    """Read and check a study and its files. Nothing is solved."""
    from modeshift.study import runner

    with guarded():
        present(runner.check(study, overrides_of(overrides)), as_json, tables=False)
