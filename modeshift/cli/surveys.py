"""Commands for a survey before and after the field."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modeshift.cli.output import (
    AsJson,
    OutFolder,
    Overrides,
    StudyFile,
    check_folder,
    guarded,
    overrides_of,
    present,
    progress,
    say,
)

if TYPE_CHECKING:
    from modeshift.study.survey_tasks import DataFiles

app = typer.Typer(help="Design, rehearse and describe a survey.", no_args_is_help=True, rich_markup_mode=None)

DataFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the tables and the report here.")]


@app.command()
def design(study: StudyFile, as_json: AsJson = False, out: DataFolder = None, overrides: Overrides = None) -> None:
    """Make the experiment of [design]; --out writes design.csv."""
    from modeshift.study.survey_tasks import design_survey

    with guarded():
        check_folder(out)
        with progress() as report:
            result, files = design_survey(study, overrides_of(overrides), report)
        _write_data(files, out)
        present(result, as_json, out)


@app.command()
def simulate(study: StudyFile, as_json: AsJson = False, out: DataFolder = None, overrides: Overrides = None) -> None:
    """Simulate the answers of [rehearsal]; --out writes them by choice, and as a questionnaire's export."""
    from modeshift.study.survey_tasks import simulate_survey

    with guarded():
        check_folder(out)
        with progress() as report:
            result, files = simulate_survey(study, overrides_of(overrides), report)
        _write_data(files, out)
        present(result, as_json, out)


@app.command()
def describe(study: StudyFile, as_json: AsJson = False, out: OutFolder = None, overrides: Overrides = None) -> None:
    """Show a survey's make-up and shares, and who may not have weighed the options."""
    from modeshift.study.survey_tasks import describe_survey

    with guarded():
        check_folder(out)
        with progress() as report:
            result = describe_survey(study, overrides_of(overrides), report)
        present(result, as_json, out)


def _write_data(files: "DataFiles", out: Path | None) -> None:
    from modeshift.report.files import write_table

    if out is not None:
        for name, table in files.items():
            say("Wrote: ", write_table(table, out / name))
