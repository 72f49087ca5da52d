"""The [survey] section: from a file to screened and weighted choices."""

from dataclasses import dataclass

import pandas as pd

from demand import ChoiceModel
from modeshift.errors import StudyError, located
from modeshift.report.section import Section
from modeshift.report.survey import SurveyPreparation, survey_section
from modeshift.study.keys import FileKeys, ReadKeys, Source, Text, Texts, key
from modeshift.study.loading import Study
from survey_data import Survey, Table, define, join_questionnaire, rake, read_table, recode
from survey_data.questionnaire import Replies
from survey_data.readers.options import ALL_ROWS


class SurveyKeys(ReadKeys):
    """Observed choices: wide, long, or a questionnaire's export."""

    file: Source | None = key(None, "The table of answers. It may be left out if [rehearsal] simulates one.")
    choice: str = key("choice", "The column of the chosen alternative; in a long table it may mark the chosen row.")
    counts: dict[str, Text] | list[str] | str | None = key(
        None,
        "In place of `choice`, how many chose each alternative: a column or expression for each, or a list of columns "
        "that have their names. A long table has one column.",
    )
    shares: dict[str, Text] | list[str] | str | None = key(
        None, "Like `counts`, but adding up to 1 or 100. Without `frequency`, each situation is one observation."
    )
    ranks: dict[str, str] | list[str] | str | None = key(
        None, "In place of `choice`, each alternative's rank from 1, in columns as for `counts`. A blank is unranked."
    )
    best: list[str] | str | None = key(
        None, "In place of `choice`, the column of the best alternative, or those of the first, the second and so on."
    )
    worst: list[str] | str | None = key(None, "With `best`, the column of the worst, or those from the worst upward.")
    frequency: Text | None = key(None, "A column or expression of how many answers each row stands for.")
    keep: Text | None = key(None, "An expression; only rows where it is true are used.")
    respondent: str | None = key(None, "The column of respondents' ids. Robust errors are then clustered by person.")
    weight: Text | None = key(None, "A column or expression of sampling weights.")
    situation: str | None = key(None, "Long layout: the column that tells choices apart.")
    alternative: str | None = key(None, "Long layout: the column of each row's alternative, if they have names.")
    sampling_probability: Text | None = key(
        None, "Sampled choice sets: a column or expression of each alternative's probability of being drawn."
    )
    times_drawn: Text | None = key(
        None, "Sampled with replacement: how often each alternative came up. Being chosen counts as once."
    )
    design: FileKeys | None = key(None, "Questionnaire: the table of scenarios.")
    questions: str = key(
        "Q{block}_{task}", "Questionnaire: the name of a scenario's column of answers, with design columns in braces."
    )
    answers: dict[str, Text] = key({}, "Questionnaire: the alternative that each label in the export means.")
    extra_header_rows: int | None = key(None, "Questionnaire: how many rows of text stand below the header.", ge=0)
    scales: dict[str, list[str] | dict[str, float]] = key(
        {}, "By column, labels to turn into numbers: a list that counts from 1, or each label's value."
    )
    define: dict[str, Text] = key({}, "New columns, as expressions, worked out in order.")
    attributes: dict[str, str | dict[str, Text]] = key(
        {}, "For screening, expressions of which less is better, such as cost. `{alt}` is the alternative's name."
    )
    traits: Texts | None = key(None, "The columns to tabulate as the sample's make-up.")
    drop: Texts = key([], "Screening flags whose respondents are removed, such as `non_trader`.")
    margins: dict[str, dict[str, float]] = key(
        {}, "By column, each category's count or share in the population. The weights are raked to them."
    )
    simulated: bool = key(False, "Marks the answers as simulated. So does a 1 in a column named `simulated`.")


@dataclass(frozen=True)
class PreparedSurvey:
    """A survey that is ready to be fitted, and the report on how it was prepared."""

    survey: Survey
    simulated: bool
    section: Section


def prepare_survey(
    study: Study, model: ChoiceModel, rehearsed: tuple[pd.DataFrame, Table] | None = None, describe: bool = False
) -> PreparedSurvey:
    """Read the survey, derive its columns, filter it, screen it and rake it, as far as its keys ask.

    Args:
        study: A study that has a [survey] section.
        model: The model whose alternatives the answers name.
        rehearsed: A simulated export and its design, for a section that names no file.
        describe: Whether to describe the survey in full, even if no key asks for screening.

    Returns:
        The survey, and its section of the report.
    """
    keys = study.section("survey", SurveyKeys)
    replies = description = screening = raking = None
    with located(study.place("survey")):
        table, design = _read_tables(study, keys, rehearsed)
        if design is not None:
            replies = _join(table, design, keys)
            table = replies.table
        simulated = keys.simulated or _is_marked_simulated(table)
        table = _with_skims(study, table, keys.keep)
        table = define(recode(table, keys.scales), keys.define)
        outcome = keys.given("counts", "shares", "ranks", "best", "worst")
        if not outcome or "choice" in keys.model_fields_set:
            outcome["choice"] = keys.choice
        options = keys.given("keep", "respondent", "weight", "frequency", "situation", "alternative")
        options |= keys.given("sampling_probability", "times_drawn")
        survey = Survey(table, **outcome, **options)
        rows_kept = len(survey.table)
        if describe or keys.drop or keys.attributes or keys.traits:
            description = model.describe(survey, attributes=keys.attributes, traits=keys.traits)
            if keys.drop:
                survey, screening = description.screened(keys.drop)
        if keys.margins:
            raking = rake(survey, keys.margins)
            survey = raking.survey
    preparation = SurveyPreparation(simulated, survey.rows_read, rows_kept, replies, description, screening, raking)
    return PreparedSurvey(survey, simulated, survey_section(preparation, in_full=describe))


def _with_skims(study: Study, table: Table, keep: str | None) -> Table:
    """A survey of trips between a network's zones takes its level of service from the base's timetable."""
    if not (study.has("service") and table.has("origin") and table.has("destination")):
        return table
    from modeshift.study.services import network_keys_of  # a study that only fits a model need not load these

    if (keys := network_keys_of(study)) is None:
        return table
    from modeshift.study.zone_markets import with_skims

    return with_skims(table, keys.problem(study), keep)


def _read_tables(
    study: Study, keys: SurveyKeys, rehearsed: tuple[pd.DataFrame, Table] | None
) -> tuple[Table, Table | None]:
    """The table of answers and, for a questionnaire, its design."""
    if keys.file is not None:
        answers = study.table(FileKeys(file=keys.file), "survey", keys)
        return answers, study.table(keys.design, "design") if keys.design else None
    if rehearsed:
        export, design = rehearsed
        return read_table(export, ALL_ROWS, name="the simulated export"), design
    raise StudyError("`file` is missing. Name the table of answers.")


def _join(export: Table, design: Table, keys: SurveyKeys) -> Replies:
    if not keys.respondent or keys.situation:
        raise StudyError("A questionnaire has a row for each person. Set `respondent`, and leave out `situation`.")
    if grouped := keys.given("frequency", "counts", "shares"):
        raise StudyError(f"A questionnaire has a row for each person. Leave out `{min(grouped)}`, or give a `weight`.")
    if ranked := keys.given("ranks", "best", "worst"):
        raise StudyError(
            f"A questionnaire has one answer a scenario. For `{min(ranked)}`, give a row for each ranking."
        )
    return join_questionnaire(
        export,
        design,
        questions=keys.questions,
        choice=keys.choice,
        answers=keys.answers,
        extra_header_rows=keys.extra_header_rows,
    )


def _is_marked_simulated(table: Table) -> bool:
    return table.has("simulated") and bool((table.numbers_or_nan("simulated") == 1).any())
