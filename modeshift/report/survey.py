"""How a survey is shown: what was read, how people answered, who was removed, and how the rest were weighted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from modeshift.report import charts
from modeshift.report.section import Draft, Section
from survey_data.cells import name_key
from survey_data.questionnaire import Replies
from survey_data.raking import Raking
from survey_data.screening import Description


@dataclass(frozen=True, eq=False)
class SurveyPreparation:
    """What each step of preparing a survey gave. A step that was not taken is None."""

    simulated: bool
    rows_read: int
    rows_kept: int  # by the filter, before any screening
    replies: Replies | None = None
    description: Description | None = None
    screening: pd.DataFrame | None = None  # the counts from `Description.screened`
    raking: Raking | None = None


def survey_section(preparation: SurveyPreparation, *, in_full: bool = False) -> Section:
    """The section `survey`. `in_full` is for a report on the survey alone, which prints its make-up and sums it up."""
    draft = Draft("survey", "Survey (simulated)" if preparation.simulated else "Survey")
    if (replies := preparation.replies) is not None:
        draft.facts |= {
            "replies": replies.respondents,
            "replies_without_answers": replies.without_answers,
            "partial_replies": replies.partial,
            "unanswered_questions": replies.unanswered,
        }
    draft.facts |= {
        "simulated": preparation.simulated,
        "rows_read": preparation.rows_read,
        "rows_kept": preparation.rows_kept,
    }
    if preparation.description is not None:
        _show_description(draft, preparation.description, in_full)
        if preparation.screening is not None:
            _show_screening(draft, preparation.screening, respondents=len(preparation.description.flags))
    if preparation.raking is not None:
        draft.facts["effective_respondents"] = preparation.raking.effective_respondents
        draft.show("margins", "Raking", preparation.raking.margins)
    if preparation.simulated:
        draft.findings.append(
            "The survey's answers are simulated. They show the method, and say nothing of real people."
        )
    return draft.finished()


def _show_description(draft: Draft, description: Description, in_full: bool) -> None:
    choices = int(description.shares["chosen"].sum())
    respondents = len(description.flags)
    draft.facts |= {"choices": choices, "respondents": respondents, "dominated_choices": description.dominated_choices}
    draft.show("shares", "Choices", description.shares, keyed=True)
    note = "Nobody is removed unless `drop` names a flag."
    draft.show("behaviour", "How respondents answered", description.behaviour, note, keyed=True)
    draft.show("make_up", "The sample", _without_block(description.make_up), detail=not in_full)
    draft.show("flags", "Flags by respondent", description.flags, detail=True)
    draft.charts.append(charts.bars("Shares of the choices", 100 * description.shares[["share"]], "%"))
    if in_full:
        clauses = [f"{respondents:,} respondents made {choices:,} choices"]
        if respondents < choices:
            clauses.append(f"{description.flags['non_trader'].sum():,} always chose the same alternative")
        if description.dominated_choices is not None:
            clauses.append(f"{description.dominated_choices:,} choices were of a dominated option")
        draft.findings.append("; ".join(clauses) + ".")


def _without_block(make_up: pd.DataFrame) -> pd.DataFrame:
    """A respondent's block of the experiment looks like a trait, but says nothing of who they are."""
    return make_up[np.array([name_key(trait) != "block" for trait, _ in make_up.index], dtype=bool)]


def _show_screening(draft: Draft, counts: pd.DataFrame, respondents: int) -> None:
    draft.show("screening", "Screening", counts, keyed=True)
    removed = counts["removed"].sum()
    draft.findings.append(f"Screening removed {removed:,} of {respondents:,} respondents, as `drop` asked.")
