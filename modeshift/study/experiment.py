"""The [design] and [rehearsal] sections: a survey before it goes into the field."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from demand import Experiment, Levels, Predictor, rehearse
from demand.experiments.rehearsal import Rehearsal, trait_means
from modeshift.errors import StudyError, located
from modeshift.report.experiment import design_section, rehearsal_section
from modeshift.report.section import Section
from modeshift.study.choice_keys import ChoiceKeys, ModelKeys
from modeshift.study.keys import FileKeys, Keys, Text, Texts, key
from modeshift.study.loading import Study
from survey_data import Table, read_table
from survey_data.readers.options import ALL_ROWS


class AttributeKeys(Keys):
    """One column of the design. A list alone is its `levels`, and an expression alone its `value`."""

    levels: list[float] | None = key(None, "The attribute's levels. Each is used equally often.")
    value: Text = key(
        "level", "The column's value: an expression in `level` and earlier attributes, such as `ride_bus + level`."
    )

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return given
        return {"levels": given} if isinstance(given, list | tuple) else {"value": given}

    def build(self) -> Levels | str:
        """The attribute as `Experiment` takes it."""
        return self.value if self.levels is None else Levels(self.levels, self.value)


class DesignKeys(Keys):
    """A blocked D-efficient experiment."""

    attributes: dict[str, AttributeKeys] = key(..., "The columns that the scenarios vary, by name and in order.")
    blocks: int = key(1, "The number of blocks of scenarios. Each respondent sees one block.")
    tasks: int = key(10, "The number of scenarios in a block.")
    constraints: Texts = key([], "Expressions that must hold in every scenario.")
    allow_dominated: bool = key(False, "Whether an option may be no better than another in every shared attribute.")
    traits: dict[str, float] = key({}, "Typical values of respondents' columns; by default the means of [rehearsal].")
    rounds: int = key(40, "The rounds of swaps of levels that the search makes in each attribute.")
    priors: ModelKeys | None = key(
        None, "The expected model, stated as in [choice]; by default that of [choice], at its starts or fixed values."
    )


class RehearsalKeys(Keys):
    """Simulated respondents."""

    respondents: int = key(..., "The number of respondents to simulate.")
    design: FileKeys | None = key(None, "The table of scenarios to answer; by default those of [design].")
    traits: dict[str, float | dict[str, float]] = key(
        {}, "Respondents' columns. For each: the share of 1s, or the share of each value."
    )
    non_traders: dict[str, float] = key({}, "By mode, the share of respondents who take it whenever they can.")
    truth: ModelKeys | None = key(None, "The model that answers, stated as in [choice]; by default that of [choice].")


def read_experiment(study: Study) -> Experiment:
    """The experiment that [design] states."""
    keys = study.section("design", DesignKeys)
    rehearsed_traits = study.section("rehearsal", RehearsalKeys).traits if study.has("rehearsal") else {}
    with located(study.place("design")):
        traits = trait_means(rehearsed_traits) | keys.traits
        return Experiment(
            _given_model(study, keys.priors),
            {name: attribute.build() for name, attribute in keys.attributes.items()},
            blocks=keys.blocks,
            tasks=keys.tasks,
            constraints=keys.constraints,
            allow_dominated=keys.allow_dominated,
            traits=traits,
        )


def make_design(study: Study, rounds: int | None = None) -> tuple[pd.DataFrame, Section]:
    """The scenarios of [design], and its section. `rounds` replaces the key of that name."""
    experiment = read_experiment(study)
    if rounds is None:
        rounds = study.section("design", DesignKeys).rounds
    with located(study.place("design")):
        design = experiment.design(seed=study.top.seed, rounds=rounds)
    return design.scenarios, design_section(experiment, design)


def make_rehearsal(study: Study, scenarios: pd.DataFrame | None) -> tuple[Rehearsal, Table, Section]:
    """The answers of [rehearsal], the design that they answer, and its section. `scenarios` are any of [design]."""
    keys = study.section("rehearsal", RehearsalKeys)
    with located(study.place("rehearsal")):
        if keys.design is not None:
            design = study.table(keys.design, "design")
        elif scenarios is not None:
            design = read_table(scenarios, ALL_ROWS, name="the design")
        else:
            raise StudyError("There are no scenarios to answer. Name a `design` table, or add a [design] section.")
        truth = _given_model(study, keys.truth)
        rehearsal = rehearse(
            truth, design, keys.respondents, traits=keys.traits, non_traders=keys.non_traders, seed=study.top.seed
        )
    return rehearsal, design, rehearsal_section(rehearsal, truth, keys.respondents)


def _given_model(study: Study, keys: ModelKeys | None) -> Predictor:
    """The model that some keys state, or else that of [choice], at its starts and fixed values."""
    if keys is None:
        if not study.has("choice"):
            raise StudyError("There is no model. State one in [choice], with a `start` for each parameter.")
        keys = study.section("choice", ChoiceKeys)
    return keys.typed_in(study, starts_too=True)
