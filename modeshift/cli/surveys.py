"""Commands for a survey before and after the field."""

from pathlib import Path
from typing import Annotated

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

app = typer.Typer(help="Design, rehearse and describe a survey.", no_args_is_help=True, rich_markup_mode=None)

DataFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the tables and the report here.")]


@app.command()
def design(study: StudyFile, as_json: AsJson = False, out: DataFolder = None, overrides: Overrides = None) -> None:
    """Make the experiment of [design]; --out writes design.csv."""
    _experiment(study, overrides, as_json, out, simulate=False)


@app.command()
def simulate(study: StudyFile, as_json: AsJson = False, out: DataFolder = None, overrides: Overrides = None) -> None:
    """Simulate the answers of [rehearsal]; --out writes them by choice, and as a questionnaire's export."""
    _experiment(study, overrides, as_json, out, simulate=True)


def _experiment(path: Path, overrides: list[str] | None, as_json: bool, out: Path | None, simulate: bool) -> None:
    from modeshift.errors import gathered_warnings
    from modeshift.report.files import write_table
    from modeshift.study.advice import advising_on_keys
    from modeshift.study.experiment import RehearsalKeys, make_design, make_rehearsal
    from modeshift.study.loading import Study
    from modeshift.study.runner import finish

    with guarded(), advising_on_keys():
        check_folder(out)
        sections, files = [], {}
        with gathered_warnings() as messages, progress() as report:
            study = Study.load(path, overrides_of(overrides))
            if not simulate or (study.has("design") and study.section("rehearsal", RehearsalKeys).design is None):
                report("Designing the experiment")
                files["design.csv"], section = make_design(study)
                sections.append(section)
            if simulate:
                rehearsal, _, section = make_rehearsal(study, files.get("design.csv"))
                files |= {"simulated_choices.csv": rehearsal.choices, "simulated_export.csv": rehearsal.export()}
                sections.append(section)
        for name, table in files.items() if out else ():
            say("Wrote: ", write_table(table, Path(out or "", name)))
        present(finish(study, sections, messages), as_json, out)


@app.command()
def describe(study: StudyFile, as_json: AsJson = False, out: OutFolder = None, overrides: Overrides = None) -> None:
    """Show a survey's make-up and shares, and who may not have weighed the options."""
    from modeshift.errors import gathered_warnings, located
    from modeshift.study.advice import advising_on_keys
    from modeshift.study.choice_keys import ChoiceKeys
    from modeshift.study.loading import Study
    from modeshift.study.runner import finish, rehearse_early
    from modeshift.study.survey import prepare_survey

    with guarded(), advising_on_keys():
        check_folder(out)
        with gathered_warnings() as messages, progress() as report:
            loaded = Study.load(study, overrides_of(overrides))
            with located(loaded.place("choice")):
                model = loaded.section("choice", ChoiceKeys).build(loaded, need_utilities=False)
            rehearsed = None if "file" in loaded.content.get("survey", {}) else rehearse_early(loaded, report)[1]
            section = prepare_survey(loaded, model, rehearsed, describe=True).section
        present(finish(loaded, [section], messages), as_json, out)
