"""Simulated respondents and their answers to a design."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from demand.choice.predictor import Predictor
from demand.errors import ModelError
from survey_data import read_table
from survey_data.errors import suggestion
from survey_data.readers import TableSource
from survey_data.situations import Layout

Trait = float | Mapping[float, float] | Mapping[str, float]

MAX_CHOICES = 10_000_000


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """`choices` has a row for each simulated answer: `respondent`, the traits, the scenario, `choice`, `simulated`."""

    choices: pd.DataFrame
    traits: tuple[str, ...]

    def export(self) -> pd.DataFrame:
        """As Qualtrics exports it: two more header rows, then a row for each respondent, with Q{block}_{task}."""
        choices = self.choices
        people = choices.drop_duplicates("respondent").set_index("respondent")[["simulated", *self.traits]]
        answers = choices.pivot(index="respondent", columns=["block", "task"], values="choice").sort_index(axis=1)
        answers.columns = pd.Index([f"Q{block}_{task}" for block, task in answers.columns.to_numpy()])
        table = people.astype(object).join(answers).rename_axis("ResponseId").reset_index()
        wording = ["Response ID", "Simulated, not a real reply", *self.traits]
        wording += ["Which would you take?"] * answers.shape[1]
        headers = pd.DataFrame([wording, [json.dumps({"ImportId": name}) for name in table]], columns=table.columns)
        return pd.concat([headers, table], ignore_index=True)


def trait_shares(name: str, trait: Trait) -> dict[Any, float]:
    """A share of 1s, or the shares or counts of each value, as shares that add up to 1."""
    given = {_as_value(k): v for k, v in trait.items()} if isinstance(trait, Mapping) else {0: 1 - trait, 1: trait}
    if not (all(0 <= share < np.inf for share in given.values()) and sum(given.values()) > 0):
        raise ModelError(f"Trait {name!r} needs a share from 0 to 1, or a share for each of its values.")
    return {value: share / sum(given.values()) for value, share in given.items()}


def _as_value(key: object) -> object:
    try:
        number = float(str(key))
    except ValueError:
        return key
    return int(number) if number.is_integer() else number


def rehearse(
    model: Predictor, design: TableSource, respondents: int, *, traits: Mapping[str, Trait] | None = None,
    non_traders: Mapping[str, float] | None = None, seed: int = 0,
) -> Rehearsal:  # fmt: skip
    """Deal the design's blocks evenly among simulated respondents, and draw their answers from any model.

    Args:
        traits: Drawn independently for each respondent: a share of 1s, or the share of each value.
        non_traders: For a mode, the share of respondents who take it whenever it is available.
    """
    table, random = read_table(design), np.random.default_rng(seed)
    scenarios = table.to_frame().reset_index(drop=True)
    scenarios = scenarios.rename(columns={table.column(n): n for n in ("block", "task") if table.has(n)})
    if "block" not in scenarios:
        scenarios.insert(0, "block", 1)
    if "task" not in scenarios:
        scenarios.insert(1, "task", scenarios.groupby("block").cumcount() + 1)
    blocks, traits, non_traders = scenarios["block"].unique(), traits or {}, non_traders or {}
    if not 1 <= respondents * len(scenarios) / len(blocks) <= MAX_CHOICES:
        raise ModelError(
            f"`respondents` is {respondents:,}. Give at least 1, and at most {MAX_CHOICES:,} choices in all."
        )
    if clash := [name for name in ("respondent", "choice", "simulated", *traits) if table.has(name)]:
        raise ModelError(f"{table.source} has a column {clash[0]!r}, which the simulation adds. Rename it.")

    people = pd.DataFrame(
        {"respondent": [f"SIM_{number:0{len(str(respondents))}}" for number in range(1, respondents + 1)]}
    )
    for name, trait in traits.items():
        shares = trait_shares(name, trait)
        people[name] = pd.Series(list(shares)).to_numpy()[
            random.choice(len(shares), respondents, p=list(shares.values()))
        ]
    people["block"] = random.permutation(np.resize(random.permutation(blocks), respondents))
    choices = people.merge(scenarios, on="block")
    wide = model.plain(layout=Layout())
    answers = wide.simulate(choices, seed=int(random.integers(2**32)), respondent="respondent")

    if min(non_traders.values(), default=0) < 0 or sum(non_traders.values()) > 1:
        raise ModelError("The shares of `non_traders` must be 0 or more, and add up to at most 1.")
    kind = np.searchsorted(np.cumsum(list(non_traders.values())), random.random(respondents))
    person = pd.factorize(choices["respondent"])[0]
    for index, mode in enumerate(non_traders):
        if mode not in model.model.alternatives:
            raise ModelError(f"`non_traders` names {mode!r}. {suggestion(mode, model.model.alternatives)}")
        answers[(kind[person] == index) & (wide.predict(choices)[mode] > 0)] = mode
    return Rehearsal(choices.assign(choice=answers, simulated="yes"), tuple(traits))
