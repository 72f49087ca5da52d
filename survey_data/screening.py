"""Who answered, and how: the sample's make-up, and respondents who may not have weighed the options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survey_data.arrays import Bools, Floats, Ints
from survey_data.errors import DataError, suggestion
from survey_data.expressions import Expression
from survey_data.situations import Situations
from survey_data.survey import Choices, Survey

Attribute = str | Mapping[str, str]

_MOST_CATEGORIES = 12


@dataclass(frozen=True, eq=False)
class Description:
    """A survey's answers, looked at before any model.

    Attributes:
        shares: How often each alternative is offered and chosen, and how many people always or never chose it.
        flags: For each respondent: `non_trader` (one alternative throughout), `always_least_NAME` for each
            attribute, and `chose_dominated`. The first two need at least two choices.
        dominated_choices: Choices of an option that another beats on some attribute and matches on the rest.
        make_up: Respondents by the categories of each trait, or the trait's mean where it has many values.
    """

    survey: Survey
    person: Ints  # for each row of the survey's table
    shares: pd.DataFrame
    flags: pd.DataFrame
    dominated_choices: int | None
    make_up: pd.DataFrame

    @property
    def behaviour(self) -> pd.DataFrame:
        return pd.DataFrame({"respondents": self.flags.sum(), "share": self.flags.mean()}).rename_axis("flag")

    def screened(self, drop: Sequence[str]) -> tuple[Survey, pd.DataFrame]:
        """The survey without the respondents who have these flags, and how many each flag removed, in turn."""
        kept, rows = np.ones(len(self.flags), dtype=bool), {}
        for flag in drop:
            if flag not in self.flags:
                raise DataError(f"Screening has no flag {flag!r}. {suggestion(flag, self.flags.columns)}")
            marked = self.flags[flag].to_numpy()
            rows[flag] = int(marked.sum()), int((marked & kept).sum()), int((kept & ~marked).sum())
            kept &= ~marked
        if not kept.any():
            raise DataError("Screening would remove every respondent. Drop on fewer flags.")
        counts = pd.DataFrame.from_dict(rows, orient="index", columns=["flagged", "removed", "respondents_left"])
        return self.survey.with_table(self.survey.table.take(kept[self.person])), counts.rename_axis("flag")


def describe(
    survey: Survey,
    choices: Choices,
    available: Bools,
    attributes: Mapping[str, Attribute],
    traits: Sequence[str] | None,
) -> Description:
    situations, chosen = choices.situations, choices.chosen
    person = situations.person
    names, every = list(situations.codes), np.arange(len(chosen))
    answers = np.bincount(person)
    picked = chosen == np.arange(len(names))[:, None]
    times_chosen = np.array([np.bincount(person, row) for row in picked])
    loyal = (times_chosen == answers) & (answers > 1)
    shares = pd.DataFrame(
        {
            "offered": available.sum(axis=1),
            "chosen": picked.sum(axis=1),
            "share": picked @ choices.weights / choices.weights.sum(),
            "always_chosen_by": loyal.sum(axis=1),
            "never_chosen_by": (times_chosen == 0).sum(axis=1),
        },
        pd.Index(names, name="alternative"),
    )

    flags, dominated = {"non_trader": loyal.any(axis=0)}, None
    levels = np.array([_levels(name, given, situations, available) for name, given in attributes.items()])
    for name, level in zip(attributes, levels, strict=True):
        least = level[chosen, every] <= np.where(available, level, np.inf).min(axis=0)
        flags[f"always_least_{name}"] = (np.bincount(person, least) == answers) & (answers > 1)
    if len(attributes) > 1:
        beaten = is_dominated(levels, available)[chosen, every]
        flags["chose_dominated"], dominated = np.bincount(person, beaten) > 0, int(beaten.sum())
    return Description(
        survey, person[situations.situation_of], shares, pd.DataFrame(flags, situations.people), dominated,
        _make_up(survey, situations, traits),
    )  # fmt: skip


def is_dominated(burdens: Floats, available: Bools) -> Bools:
    """Alternatives by situations, from attributes by those: whether another is better in one and worse in none."""
    rival, own = burdens[:, :, None], burdens[:, None]
    beats = (rival <= own).all(axis=0) & (rival < own).any(axis=0)
    return (beats & available[:, None]).any(axis=0) & available


def _levels(name: str, given: Attribute, situations: Situations, available: Bools) -> Floats:
    levels = np.zeros(available.shape)
    for index, alternative in enumerate(situations.codes):
        if not isinstance(given, str) and alternative not in given:
            raise DataError(f"The attribute {name!r} has no expression for {alternative!r}. Give one, if only '0'.")
        text = given.replace("{alt}", alternative) if isinstance(given, str) else given[alternative]
        rows = situations.rows_of(index, available[index])
        levels[index, available[index]] = Expression(text, f"the attribute {name!r}").evaluate(rows)
    return levels


def _make_up(survey: Survey, situations: Situations, traits: Sequence[str] | None) -> pd.DataFrame:
    table, person = survey.table, situations.person[situations.situation_of]
    firsts = np.unique(person, return_index=True)[1]
    people, rows = table.take(firsts), []
    repeated = len(firsts) < len(table)
    for name in dict.fromkeys(table.columns if repeated else ()) if traits is None else traits:
        if traits is None and (table.sheet.names.count(name) > 1 or name == survey.choice):
            continue
        codes, words = table.worded(name)
        blank = people.missing(name)
        counts = pd.Series(np.where(blank, "(missing)", words[codes[firsts]])).value_counts()
        steady = (codes == codes[firsts][person]).all()
        if traits is None and not (steady and 1 < len(counts) <= _MOST_CATEGORIES and blank.mean() < 0.5):
            continue
        if len(counts) > _MOST_CATEGORIES and np.isfinite(people.numbers_or_nan(name)[~blank]).all():
            rows.append((name, f"mean {people.take(~blank).numbers(name).mean():.4g}", int((~blank).sum())))
        else:
            rows += [(name, str(word), int(count)) for word, count in counts.sort_index().items()]
    result = pd.DataFrame(rows, columns=["trait", "category", "respondents"]).set_index(["trait", "category"])
    return result.assign(share=result["respondents"] / len(firsts))
