"""Running only a study's survey: its design, its rehearsal, or a description of its answers."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from modeshift.errors import gathered_warnings, located
from modeshift.report.result import Result
from modeshift.study.advice import advising_on_keys
from modeshift.study.choice_keys import ChoiceKeys
from modeshift.study.experiment import RehearsalKeys, make_design, make_rehearsal
from modeshift.study.loading import Study, StudySource
from modeshift.study.runner import finish, rehearse_early
from modeshift.study.survey import prepare_survey

Progress = Callable[[str], None]
DataFiles = dict[str, pd.DataFrame]  # tables for the user to take into the field, by the names of their files


@advising_on_keys()
def design_survey(source: StudySource, overrides: Mapping[str, Any], progress: Progress) -> tuple[Result, DataFiles]:
    """Make the experiment of [design], and give its summary and its scenarios."""
    with gathered_warnings() as messages:
        study = Study.load(source, overrides)
        progress("Designing the experiment")
        scenarios, section = make_design(study)
    return finish(study, [section], messages), {"design.csv": scenarios}


def _needs_design(study: Study) -> bool:
    return study.has("design") and study.section("rehearsal", RehearsalKeys).design is None


@advising_on_keys()
def simulated_files(source: StudySource, overrides: Mapping[str, Any]) -> list[str]:
    """The names of the files that `simulate_survey` will give, found without simulating."""
    names = ["simulated_choices.csv", "simulated_export.csv"]
    return ["design.csv", *names] if _needs_design(Study.load(source, overrides)) else names


@advising_on_keys()
def simulate_survey(source: StudySource, overrides: Mapping[str, Any], progress: Progress) -> tuple[Result, DataFiles]:
    """Simulate the answers of [rehearsal]. If it names no table of scenarios, those of [design] are made first."""
    sections = []
    files: DataFiles = {}
    with gathered_warnings() as messages:
        study = Study.load(source, overrides)
        scenarios = None
        if _needs_design(study):
            progress("Designing the experiment")
            scenarios, section = make_design(study)
            sections.append(section)
            files["design.csv"] = scenarios
        rehearsal, _, section = make_rehearsal(study, scenarios)
        sections.append(section)
        files["simulated_choices.csv"] = rehearsal.choices
        files["simulated_export.csv"] = rehearsal.export()
    return finish(study, sections, messages), files


@advising_on_keys()
def describe_survey(source: StudySource, overrides: Mapping[str, Any], progress: Progress) -> Result:
    """Describe the answers of [survey], or those of [rehearsal] if it names no file. Nothing is fitted."""
    with gathered_warnings() as messages:
        study = Study.load(source, overrides)
        with located(study.place("choice")):
            model = study.section("choice", ChoiceKeys).build(study, need_utilities=False)
        rehearsed = None
        if "file" not in study.content.get("survey", {}):
            _, rehearsed = rehearse_early(study, progress)
        section = prepare_survey(study, model, rehearsed, describe=True).section
    return finish(study, [section], messages)
