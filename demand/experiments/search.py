"""The search for an efficient design: swap levels between scenarios, which keeps every attribute balanced."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from demand.errors import IdentificationError, ModelError
from demand.estimation.identification import first_dependence
from demand.experiments.plan import Experiment
from survey_data.arrays import Floats, Ints
from survey_data.errors import listing

_MOST_ROUNDS = 1000
_REPAIR_ROUNDS = 150


@dataclass(frozen=True, eq=False)
class ExperimentDesign:
    """The result of `Experiment.design`.

    Attributes:
        scenarios: A row for each, with its `block`, its `task` and every attribute.
        d_error: For one respondent; lower is better.
        sample_sizes: For each parameter: its prior, its error with one respondent, and the respondents needed for it
            to be 1.96 errors from 0 if the prior is right (Rose and Bliemer's S-estimate; a floor, at 50% power).
        balance: How often each level stands, overall and at the least and the most in one block.
    """

    scenarios: pd.DataFrame
    d_error: float
    sample_sizes: pd.DataFrame
    balance: pd.DataFrame


def improve(experiment: Experiment, random: np.random.Generator, rounds: int) -> ExperimentDesign:
    if not 0 <= rounds <= _MOST_ROUNDS:
        raise ModelError(f"`rounds` is {rounds}. Give 0 to {_MOST_ROUNDS:,}.")
    levels = experiment.random_levels(random)
    information, faults = experiment.judge(levels)
    ridge = 1e-9 * np.diag(np.diag(information.sum(axis=0)) + 1e-12)  # lets a singular start be improved
    half = experiment.size // 2
    for _ in range(rounds + _REPAIR_ROUNDS):
        if not faults.any():  # repairs come first, and do not count as rounds
            if not rounds:
                break
            rounds -= 1
        for factor in range(len(levels)):
            first, second = random.permutation(experiment.size)[: 2 * half].reshape(2, half)
            trial = levels.copy()
            trial[factor, first], trial[factor, second] = levels[factor, second], levels[factor, first]
            new_information, new_faults = experiment.judge(trial)
            gains, added = new_information - information, new_faults - faults
            added -= 0.01 * (faults > 0)  # a faulty scenario takes any swap that is no worse, lest it stay stuck
            taken = _worthwhile(
                information.sum(axis=0) + ridge, gains[first] + gains[second], added[first] + added[second]
            )
            rows = np.concatenate([first[taken], second[taken]])
            levels[:, rows], information[rows], faults[rows] = trial[:, rows], new_information[rows], new_faults[rows]
    if faults.any():
        raise ModelError(
            f"No level-balanced design was found: {int((faults > 0).sum())} of {experiment.size} scenarios still "
            "break a constraint or hold a dominated option. Loosen the constraints, make levels depend on one "
            "another, or set "
            "`allow_dominated`."
        )
    return _report(experiment, levels, information, _blocks(experiment, levels))


def _worthwhile(total: Floats, changes: Floats, added_faults: Floats) -> list[int]:
    """The swaps to make, best first: all that mend a fault, and those that add none and raise the determinant."""
    size = np.linalg.slogdet(total)[1]
    alone = np.linalg.slogdet(total + changes)[1] - size
    taken = []
    for swap in np.lexsort((-alone, added_faults)).tolist():
        if added_faults[swap] > 0 or (added_faults[swap] == 0 and alone[swap] < -1e-12):
            break
        after = np.linalg.slogdet(total + changes[swap])[1]
        if added_faults[swap] < 0 or after >= size - 1e-12:
            total, size = total + changes[swap], after
            taken.append(swap)
    return taken


def _blocks(experiment: Experiment, levels: Ints) -> Ints:
    """Deal scenarios into blocks so that each block sees the levels as evenly as it can."""
    marks = np.hstack([np.eye(own.max() + 1)[own] for own in levels])
    alike = marks @ marks.T
    block = np.arange(experiment.size) // experiment.tasks
    crowding = alike @ np.eye(experiment.blocks)[block]  # for each scenario, the levels that it shares with each block
    every = np.arange(experiment.size)
    for _ in range(20):
        moved = False
        for one in every:
            change = crowding[one, block] - crowding[one, block[one]] + crowding[:, block[one]] - crowding[every, block]
            change += 2 * (len(levels) - alike[one])
            other = int(change.argmin())
            if change[other] < -1e-9:
                crowding[:, block[one]] += alike[other] - alike[one]
                crowding[:, block[other]] += alike[one] - alike[other]
                block[one], block[other], moved = block[other], block[one], True
        if not moved:
            break
    return block


def _report(experiment: Experiment, levels: Ints, information: Floats, block: Ints) -> ExperimentDesign:
    total, names = information.sum(axis=0) / experiment.blocks, experiment.parameters
    varied = np.diag(total) > 1e-20
    if tied := np.flatnonzero(~varied).tolist() or first_dependence(total, varied):
        raise IdentificationError(
            f"The design cannot estimate {listing(names[index] for index in tied)}: what they multiply does not vary "
            "apart. Give it more levels or more scenarios.",
            [names[index] for index in tied],
        )
    order = np.argsort(block, kind="stable")
    table = experiment.table(levels).take(order)
    labels = {"block": block[order] + 1, "task": np.arange(experiment.size) % experiment.tasks + 1}
    scenarios = pd.DataFrame(labels | {name: table.numbers(name) for name in experiment.attributes})

    priors, errors = experiment.priors.params[names], np.sqrt(np.diag(np.linalg.inv(total)))
    needed = np.ceil((1.96 * errors / priors.where(priors != 0)) ** 2)
    counts = [
        (name, level, int(own.sum()), int(own.min()), int(own.max()))
        for (name, factor), chosen in zip(experiment.factors.items(), levels, strict=True)
        for index, level in enumerate(factor.levels)
        for own in [np.bincount(block, chosen == index)]
    ]
    balance = pd.DataFrame(counts, columns=["attribute", "level", "scenarios", "least_in_a_block", "most_in_a_block"])
    return ExperimentDesign(
        scenarios,
        experiment.d_error(information),
        pd.DataFrame({"prior": priors, "se_of_one_respondent": errors, "respondents_needed": needed}),
        balance.set_index(["attribute", "level"]),
    )
