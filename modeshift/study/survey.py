"""The [survey] section: from a file to screened and weighted choices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from demand import ChoiceModel
from modeshift.errors import StudyError, located
from modeshift.report import charts
from modeshift.report.section import Draft, Section
from modeshift.study.keys import FileKeys, ReadKeys, Source, Text, Texts, key
from modeshift.study.loading import Study
from survey_data import Survey, Table, define, join_questionnaire, rake, read_table, recode
from survey_data.cells import name_key


class SurveyKeys(ReadKeys):
    """Observed choices: wide, long, or a questionnaire's export."""

    file: Source | None = key(None, "The table. It may be left out if [rehearsal] simulates one.")
    choice: str = key("choice", "The column of the chosen alternative; in a long table it may mark the chosen row.")
    keep: Text | None = key(None, "An expression; only rows where it is true are used.")
    respondent: str | None = key(None, "The column of people. Robust errors are then clustered by person.")
    weight: Text | None = key(None, "A column or expression of sampling weights.")
    situation: str | None = key(None, "Long layout: the column that tells choices apart.")
    alternative: str | None = key(None, "Long layout: the column of each row's alternative.")
    design: FileKeys | None = key(None, "Questionnaire: the table of scenarios.")
    questions: str = key("Q{block}_{task}", "Questionnaire: a scenario's column, with design columns in braces.")
    answers: dict[str, Text] = key({}, "Questionnaire: the alternative that each label means.")
    extra_header_rows: int | None = key(None, "Questionnaire: rows of text below the header.", ge=0)
    scales: dict[str, list[str] | dict[str, float]] = key(
        {}, "By column: labels that count from 1, or each one's value."
    )
    define: dict[str, Text] = key({}, "New columns, as expressions, in order.")
    attributes: dict[str, str | dict[str, Text]] = key(
        {}, "Things of which less is better; `{alt}` is the alternative."
    )
    traits: Texts | None = key(None, "The columns to tabulate as the sample's make-up.")
    drop: Texts = key([], "Flags whose respondents are removed, such as `non_trader`.")
    margins: dict[str, dict[str, float]] = key({}, "By column, each category's count or share, to rake to.")
    simulated: bool = key(False, "Marks the answers as simulated. So does a column named `simulated`.")


@dataclass(frozen=True)
class PreparedSurvey:
    survey: Survey
    simulated: bool
    section: Section


def prepare_survey(
    study: Study, model: ChoiceModel, rehearsed: tuple[pd.DataFrame, Table] | None = None, describe: bool = False
) -> PreparedSurvey:
    """`rehearsed` is a simulated export and its design, for a section that names no file."""
    keys, draft = study.section("survey", SurveyKeys), Draft("survey", "Survey")
    with located(study.place("survey")):
        table = _read(study, keys, rehearsed, draft)
        simulated = keys.simulated or (table.has("simulated") and bool((table.numbers_or_nan("simulated") == 1).any()))
        table = define(recode(table, keys.scales), keys.define)
        survey = Survey(table, **keys.given("choice", "keep", "respondent", "weight", "situation", "alternative"))
        draft.facts |= {"simulated": simulated, "rows_read": len(table), "rows_kept": len(survey.table)}
        if describe or keys.drop or keys.attributes or keys.traits:
            survey = _describe(keys, model, survey, draft, describe)
        if keys.margins:
            raked = rake(survey, dict(keys.margins))  # type: ignore[arg-type]
            survey, draft.facts["effective_respondents"] = raked.survey, raked.effective_respondents
            draft.show("margins", "Raking", raked.margins)
    if simulated:
        draft.title = "Survey (simulated)"
        draft.findings.append(
            "The survey's answers are simulated. They show the method, and say nothing of real people."
        )
    return PreparedSurvey(survey, simulated, draft.finished())


def _read(study: Study, keys: SurveyKeys, rehearsed: tuple[pd.DataFrame, Table] | None, draft: Draft) -> Table:
    if keys.file is not None:
        table = study.table(FileKeys(file=keys.file), "survey", keys)
        design = study.table(keys.design, "design") if keys.design else None
    elif rehearsed:
        table, design = read_table(rehearsed[0], name="the simulated export"), rehearsed[1]
    else:
        raise StudyError("`file` is missing. Name the table of answers.")
    if design is None:
        return table
    if not keys.respondent or keys.situation:
        raise StudyError("A questionnaire has a row for each person. Set `respondent`, and leave out `situation`.")
    replies = join_questionnaire(
        table, design, questions=keys.questions, choice=keys.choice, answers=keys.answers,
        extra_header_rows=keys.extra_header_rows,
    )  # fmt: skip
    draft.facts |= {"replies": replies.respondents, "replies_without_answers": replies.without_answers}
    draft.facts |= {"partial_replies": replies.partial, "unanswered_questions": replies.unanswered}
    return replies.table


def _describe(keys: SurveyKeys, model: ChoiceModel, survey: Survey, draft: Draft, in_full: bool) -> Survey:
    seen = model.describe(survey, attributes=keys.attributes, traits=keys.traits)
    choices, people = int(seen.shares["chosen"].sum()), len(seen.flags)
    draft.facts |= {"choices": choices, "respondents": people, "dominated_choices": seen.dominated_choices}
    draft.show("shares", "Choices", seen.shares, keyed=True)
    draft.show(
        "behaviour",
        "How respondents answered",
        seen.behaviour,
        "Nobody is removed unless `drop` names a flag.",
        keyed=True,
    )
    make_up = seen.make_up[np.array([name_key(trait) != "block" for trait, _ in seen.make_up.index], dtype=bool)]
    draft.show("make_up", "The sample", make_up, detail=not in_full)
    draft.show("flags", "Flags by respondent", seen.flags, detail=True)
    draft.charts.append(charts.bars("Shares of the choices", 100 * seen.shares[["share"]], "%"))
    if in_full:
        finding = f"{people:,} respondents made {choices:,} choices"
        finding += f"; {seen.flags['non_trader'].sum():,} always chose the same alternative" if people < choices else ""
        if seen.dominated_choices is not None:
            finding += f"; {seen.dominated_choices:,} choices were of a dominated option"
        draft.findings.append(f"{finding}.")
    if not keys.drop:
        return survey
    survey, counts = seen.screened(keys.drop)
    draft.show("screening", "Screening", counts, keyed=True)
    draft.findings.append(f"Screening removed {counts['removed'].sum():,} of {people:,} respondents, as `drop` asked.")
    return survey
