"""Simulated respondents and their answers to a design."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from demand.errors import ModelError
from demand.specification.parameterised import ParameterisedModel
from survey_data import Table, read_table
from survey_data.errors import suggestion
from survey_data.readers import TableSource
from survey_data.situations import Layout

Trait = float | Mapping[float, float] | Mapping[str, float]

MAX_CHOICES = 10_000_000
_SEEDS = 2**32  # the answers get a generator of their own, with a seed below this


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """The result of `rehearse`.

    Attributes:
        choices: A row for each simulated answer: `respondent`, the traits, the scenario's columns, `choice`, and
            `simulated`, which is always "yes".
        traits: The names of the columns that describe the respondent.
    """

    choices: pd.DataFrame
    traits: tuple[str, ...]

    def export(self) -> pd.DataFrame:
        """As Qualtrics exports it: two more header rows, then a row for each respondent, with Q{block}_{task}."""
        people = self.choices.drop_duplicates("respondent").set_index("respondent")[["simulated", *self.traits]]
        answers = self.choices.pivot(index="respondent", columns=["block", "task"], values="choice").sort_index(axis=1)
        answers.columns = pd.Index([f"Q{block}_{task}" for block, task in answers.columns.to_numpy()])
        table = people.astype(object).join(answers).rename_axis("ResponseId").reset_index()
        wording = ["Response ID", "Simulated, not a real reply", *self.traits]
        wording += ["Which would you take?"] * answers.shape[1]
        import_ids = [json.dumps({"ImportId": name}) for name in table]
        headers = pd.DataFrame([wording, import_ids], columns=table.columns)
        return pd.concat([headers, table], ignore_index=True)


def rehearse(
    model: ParameterisedModel,
    design: TableSource,
    respondents: int,
    *,
    traits: Mapping[str, Trait] | None = None,
    non_traders: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Rehearsal:
    """Deal the design's blocks evenly among simulated respondents, and draw their answers from any model.

    Args:
        model: The `Predictor` or `ChoiceFit` that answers. Each respondent keeps one class or one draw of tastes.
        design: A file or data frame with a row for each scenario, and the columns that the model reads. Without a
            `block` column, everyone sees every scenario.
        respondents: How many to simulate.
        traits: Columns that are drawn independently for each respondent. For each: the share of 1s, or the share or
            count of each value.
        non_traders: For a mode, the share of respondents, from 0 to 1, who take it whenever it is available.
        seed: The seed of all the random numbers.

    Returns:
        An object whose `choices` has a row for each answer, ready for ``Survey(choices, choice="choice",
        respondent="respondent")``.

    Raises:
        ModelError: A count or a share is out of range, or the design has a column that the simulation adds.
        InputError: The design lacks a column that the model reads.

    Example:
        >>> import pandas as pd
        >>> from demand import ChoiceModel, rehearse
        >>> truth = ChoiceModel({"bus": "b * fare", "walk": "0"}, ["b"]).with_values({"b": -0.5})
        >>> rehearse(truth, pd.DataFrame({"fare": [1, 2, 3]}), respondents=10).choices.shape
        (30, 6)
    """
    traits = traits or {}
    random = np.random.default_rng(seed)
    table = read_table(design)
    scenarios = _numbered_scenarios(table)
    blocks = scenarios["block"].unique()
    if not 1 <= respondents * len(scenarios) / len(blocks) <= MAX_CHOICES:
        raise ModelError(
            f"`respondents` is {respondents:,}. Give at least 1, and at most {MAX_CHOICES:,} choices in all."
        )
    if clashes := [name for name in ("respondent", "choice", "simulated", *traits) if table.has(name)]:
        raise ModelError(f"{table.source} has a column {clashes[0]!r}, which the simulation adds. Rename it.")

    people = _simulated_people(respondents, traits, random)
    people["block"] = random.permutation(np.resize(random.permutation(blocks), respondents))
    choices = people.merge(scenarios, on="block")

    wide = ParameterisedModel(model.model, model.values, Layout(), derivation=model.derivation)
    situations = wide.situations(choices, "respondent")
    answers = wide.simulated_answers(situations, np.random.default_rng(int(random.integers(_SEEDS))))
    if non_traders:
        _check_non_traders(non_traders, model)
        available = wide.probabilities(situations) > 0
        # Each person's position among the modes of `non_traders`; past the last for a trader.
        loyalty = np.searchsorted(np.cumsum(list(non_traders.values())), random.random(respondents))
        person, _ = pd.factorize(choices["respondent"])
        for index, mode in enumerate(non_traders):
            answers[(loyalty[person] == index) & available[list(model.model.alternatives).index(mode)]] = mode
    return Rehearsal(choices.assign(choice=answers, simulated="yes"), tuple(traits))


def trait_means(traits: Mapping[str, Trait]) -> dict[str, float]:
    """The mean of each trait whose values are numbers."""
    means = {}
    for name, trait in traits.items():
        shares = _trait_shares(name, trait)
        if not any(isinstance(value, str) for value in shares):
            means[name] = sum(value * share for value, share in shares.items())
    return means


def _numbered_scenarios(table: Table) -> pd.DataFrame:
    """The design, with `block` and `task` columns whether or not it had them."""
    scenarios = table.to_frame().reset_index(drop=True)
    scenarios = scenarios.rename(columns={table.column(name): name for name in ("block", "task") if table.has(name)})
    if "block" not in scenarios:
        scenarios.insert(0, "block", 1)
    if "task" not in scenarios:
        scenarios.insert(1, "task", scenarios.groupby("block").cumcount() + 1)
    return scenarios


def _simulated_people(count: int, traits: Mapping[str, Trait], random: np.random.Generator) -> pd.DataFrame:
    digits = len(str(count))
    people = pd.DataFrame({"respondent": [f"SIM_{number:0{digits}}" for number in range(1, count + 1)]})
    for name, trait in traits.items():
        shares = _trait_shares(name, trait)
        drawn = random.choice(len(shares), count, p=list(shares.values()))
        people[name] = pd.Series(list(shares)).to_numpy()[drawn]
    return people


def _check_non_traders(non_traders: Mapping[str, float], model: ParameterisedModel) -> None:
    if min(non_traders.values()) < 0 or sum(non_traders.values()) > 1:
        raise ModelError("The shares of `non_traders` must be 0 or more, and add up to at most 1.")
    for mode in non_traders:
        if mode not in model.model.alternatives:
            raise ModelError(f"`non_traders` names {mode!r}. {suggestion(mode, model.model.alternatives)}")


def _trait_shares(name: str, trait: Trait) -> dict[Any, float]:
    """A share of 1s, or the shares or counts of each value, as shares that add up to 1."""
    given: dict[Any, float]
    if isinstance(trait, Mapping):
        given = {_number_if_possible(value): share for value, share in trait.items()}
    else:
        given = {0: 1 - trait, 1: trait}
    total = sum(given.values())
    if not (all(0 <= share < np.inf for share in given.values()) and total > 0):
        raise ModelError(f"Trait {name!r} needs a share from 0 to 1, or a share for each of its values.")
    return {value: share / total for value, share in given.items()}


def _number_if_possible(key: object) -> object:
    """The keys of a TOML table are always text, even where they are meant as numbers."""
    try:
        number = float(str(key))
    except ValueError:
        return key
    return int(number) if number.is_integer() else number
