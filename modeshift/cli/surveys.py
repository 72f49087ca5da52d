"""Commands for a survey before and after the field."""

from pathlib import Path
from typing import Annotated

import typer

from modeshift.cli.output import (
    AsJson,
    Force,
    OutFolder,
    Overrides,
    StudyFile,
    check_folder,
    guarded,
    overrides_of,
    present,
    progress,
)

app = typer.Typer(help="Design, rehearse and describe a survey.", no_args_is_help=True, rich_markup_mode=None)

DataFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the tables and the report here.")]


@app.command()
def design(
    study: StudyFile, as_json: AsJson = False, out: DataFolder = None, overrides: Overrides = None, force: Force = False
) -> None:
    """Make the experiment of [design]; --out writes design.csv."""
    from modeshift.study.survey_tasks import design_survey

    with guarded():
        check_folder(out, force, ["design.csv"])
        with progress() as report:
            result, files = design_survey(study, overrides_of(overrides), report)
        present(result, as_json, out, force=force, data=files)


@app.command()
def simulate(
    study: StudyFile, as_json: AsJson = False, out: DataFolder = None, overrides: Overrides = None, force: Force = False
) -> None:
    """Simulate the answers of [rehearsal]; --out writes them by choice, and as a questionnaire's export."""
    from modeshift.study.survey_tasks import simulate_survey, simulated_files

    with guarded():
        changed = overrides_of(overrides)
        check_folder(out, force, simulated_files(study, changed) if out else ())
        with progress() as report:
            result, files = simulate_survey(study, changed, report)
        present(result, as_json, out, force=force, data=files)


@app.command()
def describe(
    study: StudyFile, as_json: AsJson = False, out: OutFolder = None, overrides: Overrides = None, force: Force = False
) -> None:
    """Show a survey's make-up and shares, and who may not have weighed the options."""
    from modeshift.study.survey_tasks import describe_survey

    with guarded():
        check_folder(out, force)
        with progress() as report:
            result = describe_survey(study, overrides_of(overrides), report)
        present(result, as_json, out, force=force)
