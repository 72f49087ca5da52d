"""How a survey was answered: the shares chosen, and respondents who may not have weighed the options.

The flags are the usual ones of stated-choice studies (Hess, Rose and Polak 2010): non-trading, lexicographic choice,
and choosing a dominated option. With attributes x_k of which less is better, alternative j dominates i when

    x_kj <= x_ki for every k,    and    x_kj < x_ki for some k.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Floats, Ints
from survey_data.errors import DataError, suggestion
from survey_data.expressions import Expression
from survey_data.make_up import tabulate_traits
from survey_data.situations import Situations
from survey_data.survey import Choices, Survey

Attribute = str | Mapping[str, str]  # one expression with {alt} for the alternative's name, or one by alternative


@dataclass(frozen=True, eq=False)
class Description:
    """A survey's answers, looked at before any model.

    Attributes:
        survey: The survey that is described.
        person: For each row of the survey's table, the position of its respondent in `flags`.
        shares: For each alternative, the choices in which it was `offered` and `chosen`, its weighted `share` from 0
            to 1, and how many people it was `always_chosen_by` and `never_chosen_by`.
        flags: For each respondent: `non_trader` (one alternative throughout), `always_least_NAME` for each
            attribute, and `chose_dominated`. The first two need two choices or more, and the last needs two attributes.
        dominated_choices: Choices of an option that another beats on some attribute and matches on the rest. None
            with fewer than two attributes.
        make_up: Respondents by the categories of each trait, or the trait's mean where it has many values.
    """

    survey: Survey
    person: Ints
    shares: pd.DataFrame
    flags: pd.DataFrame
    dominated_choices: int | None
    make_up: pd.DataFrame

    @property
    def behaviour(self) -> pd.DataFrame:
        """For each flag, the number of `respondents` who have it, and their `share` from 0 to 1."""
        return pd.DataFrame({"respondents": self.flags.sum(), "share": self.flags.mean()}).rename_axis("flag")

    def screened(self, drop: Sequence[str]) -> tuple[Survey, pd.DataFrame]:
        """The survey without the respondents who have these flags, and how many each flag removed, in turn."""
        kept = np.ones(len(self.flags), dtype=bool)
        rows = {}
        for flag in drop:
            if flag not in self.flags:
                raise DataError(f"Screening has no flag {flag!r}. {suggestion(flag, self.flags.columns)}")
            flagged = self.flags[flag].to_numpy()
            removed = flagged & kept
            kept &= ~flagged
            rows[flag] = int(flagged.sum()), int(removed.sum()), int(kept.sum())
        if not kept.any():
            raise DataError("Screening would remove every respondent. Drop on fewer flags.")
        counts = pd.DataFrame.from_dict(rows, orient="index", columns=["flagged", "removed", "respondents_left"])
        survey = self.survey.with_table(self.survey.table.take(kept[self.person]))
        return survey, counts.rename_axis("flag")


def describe(
    survey: Survey,
    choices: Choices,
    available: Bools,
    attributes: Mapping[str, Attribute],
    traits: Sequence[str] | None,
) -> Description:
    """Describe a survey's answers.

    Args:
        survey: The survey.
        choices: The survey as arranged for the alternatives.
        available: Alternatives by situations: whether each is offered.
        attributes: By name, the things of which less is better.
        traits: The columns to tabulate as the sample's make-up, or None for those that look like traits.

    Returns:
        The shares, each respondent's flags, and the sample's make-up.
    """
    situations = choices.situations
    person = situations.person
    is_chosen = choices.chosen == np.arange(len(situations.codes))[:, None]  # alternatives by situations
    always_chosen = np.array([_holds_throughout(row, person) for row in is_chosen])  # alternatives by respondents
    ever_chosen = np.array([_holds_ever(row, person) for row in is_chosen])
    shares = pd.DataFrame(
        {
            "offered": available.sum(axis=1),
            "chosen": is_chosen.sum(axis=1),
            "share": is_chosen @ choices.weights / choices.weights.sum(),
            "always_chosen_by": always_chosen.sum(axis=1),
            "never_chosen_by": (~ever_chosen).sum(axis=1),
        },
        pd.Index(list(situations.codes), name="alternative"),
    )

    chosen_cells = (choices.chosen, np.arange(len(situations)))  # an index into alternatives by situations
    levels = {name: _attribute_levels(name, attribute, situations, available) for name, attribute in attributes.items()}
    flags = {"non_trader": always_chosen.any(axis=0)}
    for name, level in levels.items():
        chose_least = level[chosen_cells] <= np.where(available, level, np.inf).min(axis=0)
        flags[f"always_least_{name}"] = _holds_throughout(chose_least, person)
    dominated_choices = None
    if len(levels) > 1:
        chose_dominated = is_dominated(np.array(list(levels.values())), available)[chosen_cells]
        flags["chose_dominated"] = _holds_ever(chose_dominated, person)
        dominated_choices = int(chose_dominated.sum())

    person_of_row = person[situations.situation_of]
    return Description(
        survey=survey,
        person=person_of_row,
        shares=shares,
        flags=pd.DataFrame(flags, situations.people),
        dominated_choices=dominated_choices,
        make_up=tabulate_traits(survey.table, person_of_row, traits, str(survey.choice)),
    )


def _holds_throughout(condition: Bools, person: Ints) -> Bools:
    """For each respondent: whether they made at least two choices, and the condition holds in every one."""
    choices_made = np.bincount(person)
    return (np.bincount(person, condition) == choices_made) & (choices_made > 1)


def _holds_ever(condition: Bools, person: Ints) -> Bools:
    """For each respondent: whether the condition holds in any of their choices."""
    return np.bincount(person, condition) > 0


def is_dominated(levels: Floats, available: Bools) -> Bools:
    """Find the options that another available option dominates.

    Args:
        levels: Attributes by alternatives by situations. Less is better.
        available: Alternatives by situations: whether each is offered.

    Returns:
        Alternatives by situations: true where the alternative is offered and dominated.
    """
    challenger, option = levels[:, :, None], levels[:, None]
    # Challengers by options by situations.
    dominates = (challenger <= option).all(axis=0) & (challenger < option).any(axis=0)
    return (dominates & available[:, None]).any(axis=0) & available


def _attribute_levels(name: str, attribute: Attribute, situations: Situations, available: Bools) -> Floats:
    """An attribute's value for each alternative in each situation; 0 where the alternative is not offered."""
    levels = np.zeros(available.shape)
    for position, alternative in enumerate(situations.codes):
        if isinstance(attribute, str):
            text = attribute.replace("{alt}", alternative)
        elif alternative in attribute:
            text = attribute[alternative]
        else:
            raise DataError(f"The attribute {name!r} has no expression for {alternative!r}. Give one, if only '0'.")
        offered = available[position]
        rows = situations.rows_of(position, offered)
        levels[position, offered] = Expression(text, f"the attribute {name!r}").evaluate(rows)
    return levels
