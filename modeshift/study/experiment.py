"""The [design] and [rehearsal] sections: a survey before it goes into the field."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from demand import Experiment, Levels, Predictor, rehearse
from demand.experiments.rehearsal import Rehearsal, trait_shares
from modeshift.errors import StudyError, located
from modeshift.report import charts
from modeshift.report.section import Draft, Section
from modeshift.study.choice_keys import ChoiceKeys, ModelKeys
from modeshift.study.keys import FileKeys, Keys, Text, Texts, key
from modeshift.study.loading import Study
from survey_data import Table, read_table


class AttributeKeys(Keys):
    """One column of the design. A list alone is its `levels`, and an expression alone its `value`."""

    levels: list[float] | None = key(None, "Each is used equally often.")
    value: Text = key("level", "An expression in `level` and earlier attributes, such as `ride_bus + level`.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return (
            given if isinstance(given, Mapping) else {"levels" if isinstance(given, list | tuple) else "value": given}
        )


class DesignKeys(Keys):
    """A blocked D-efficient experiment."""

    attributes: dict[str, AttributeKeys] = key(..., "By column, in order.")
    blocks: int = key(1, "Each respondent sees one.")
    tasks: int = key(10, "Scenarios in a block.")
    constraints: Texts = key([], "Expressions that must hold in every scenario.")
    allow_dominated: bool = key(False, "Whether an option may be no better than another in every shared attribute.")
    traits: dict[str, float] = key({}, "Typical values of respondents' columns; by default the means of [rehearsal].")
    rounds: int = key(40, "Of swaps in each attribute.")
    priors: ModelKeys | None = key(None, "A model as in [choice]; by default that one, at its starts or fixed values.")


class RehearsalKeys(Keys):
    """Simulated respondents."""

    respondents: int = key(..., "How many.")
    design: FileKeys | None = key(None, "The scenarios; by default those of [design].")
    traits: dict[str, float | dict[str, float]] = key({}, "By column: the share of 1s, or the share of each value.")
    non_traders: dict[str, float] = key({}, "By mode: the share who take it whenever they can.")
    truth: ModelKeys | None = key(None, "The model that answers, as in [choice]; by default that one.")


def _model(study: Study, own: ModelKeys | None) -> Predictor:
    if own is None and not study.has("choice"):
        raise StudyError("There is no model. State one in [choice], with a `start` for each parameter.")
    return (own or study.section("choice", ChoiceKeys)).typed_in(study, starts_too=True)


def read_experiment(study: Study) -> Experiment:
    keys = study.section("design", DesignKeys)
    drawn = study.section("rehearsal", RehearsalKeys).traits if study.has("rehearsal") else {}
    with located(study.place("design")):
        shares = {name: trait_shares(name, trait) for name, trait in drawn.items()}
        means = {
            name: sum(value * share for value, share in own.items())
            for name, own in shares.items()
            if not any(isinstance(value, str) for value in own)
        }
        attributes = {
            n: own.value if own.levels is None else Levels(own.levels, own.value) for n, own in keys.attributes.items()
        }
        options = keys.given("blocks", "tasks", "constraints", "allow_dominated")
        return Experiment(_model(study, keys.priors), attributes, traits=means | keys.traits, **options)


def make_design(study: Study, rounds: int | None = None) -> tuple[pd.DataFrame, Section]:
    experiment, keys = read_experiment(study), study.section("design", DesignKeys)
    with located(study.place("design")):
        design = experiment.design(seed=study.top.seed, rounds=keys.rounds if rounds is None else rounds)
    needed = design.sample_sizes["respondents_needed"].dropna()
    draft = Draft(
        "design",
        "Experiment design",
        {"blocks": experiment.blocks, "tasks": experiment.tasks, "d_error": design.d_error},
    )
    note = (
        "The respondents at which an estimate equal to its prior would just be significant at 5%. Double it for 80% "
        "power."
    )
    draft.show("sample_sizes", "Sample size", design.sample_sizes, note, keyed=True)
    draft.show("balance", "Level balance", design.balance, detail=True)
    draft.show("scenarios", "Scenarios", design.scenarios, detail=True)
    finding = (
        f"The design of {experiment.blocks} blocks of {experiment.tasks} has a D-error of {design.d_error:.4g} for one "
        "respondent."
    )
    if len(needed):
        draft.charts.append(charts.bars("Respondents needed", needed.to_frame(), "respondents"))
        finding += f" The hardest parameter, {needed.idxmax()}, needs at least {needed.max():,.0f} respondents."
    draft.findings.append(finding)
    return design.scenarios, draft.finished()


def make_rehearsal(study: Study, scenarios: pd.DataFrame | None) -> tuple[Rehearsal, Table, Section]:
    """`scenarios` are those of [design], if there is one."""
    keys = study.section("rehearsal", RehearsalKeys)
    with located(study.place("rehearsal")):
        if keys.design is None and scenarios is None:
            raise StudyError("There are no scenarios to answer. Name a `design` table, or add a [design] section.")
        design = study.table(keys.design, "design") if keys.design else read_table(scenarios, name="the design")  # type: ignore[arg-type]
        truth = _model(study, keys.truth)
        rehearsal = rehearse(
            truth, design, keys.respondents, traits=keys.traits, non_traders=keys.non_traders, seed=study.top.seed
        )
    draft = Draft(
        "rehearsal", "Simulated answers", {"respondents": keys.respondents, "choices": len(rehearsal.choices)}
    )
    shares = (
        rehearsal.choices["choice"].value_counts(normalize=True).reindex(list(truth.model.alternatives), fill_value=0.0)
    )
    draft.show("shares", "Simulated shares", shares.rename("share").rename_axis("alternative").to_frame(), keyed=True)
    draft.show(
        "truth", "The coefficients that answered", truth.params.rename("value").to_frame(), keyed=True, detail=True
    )
    draft.findings.append(
        f"{len(rehearsal.choices):,} answers of {keys.respondents:,} respondents were simulated from a "
        f"{truth.model.name}."
    )
    return rehearsal, design, draft.finished()
