"""The search for a D-efficient design, by swapping levels (Huber and Zwerina, 1996).

    maximise  log det sum_s I_s    subject to  each level being used equally often, and no scenario having a violation

`plan` defines the information I_s. Swapping one factor's levels between two scenarios keeps the design balanced. In
each round, for each factor, the scenarios are paired at random and every pair's swap is assessed at once. Swaps that
remove a violation are made, and then those that raise the determinant. The result need not be the best design. Last,
the scenarios are dealt into blocks.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from demand.errors import IdentificationError, ModelError
from demand.experiments.plan import ExperimentPlan
from demand.numerics import zero_or_dependent
from survey_data.arrays import Floats, Ints
from survey_data.errors import listing

_MAX_ROUNDS = 1000
_REPAIR_ROUNDS = 150  # extra rounds that may be spent on removing violations
_RIDGE = 1e-9  # a share of the information's diagonal that is added to it, so that a singular start can be improved
_RIDGE_FLOOR = 1e-12  # for a parameter that has no information at the start
_ESCAPE_BONUS = 0.01  # a scenario with a violation takes any swap that is no worse, lest it stay stuck
_LOG_DETERMINANT_ROUNDING = 1e-12
_BLOCKING_PASSES = 20  # they seldom take more than a few
_OVERLAP_ROUNDING = 1e-9
_NO_INFORMATION = 1e-20  # less is rounding error
_CRITICAL_T = 1.96  # two-sided, at 5%


@dataclass(frozen=True, eq=False)
class ExperimentDesign:
    """The result of `Experiment.design`.

    Attributes:
        scenarios: A row for each, with its `block`, its `task` and every attribute.
        d_error: The determinant of one respondent's covariance, to the power of one over the number of parameters.
            Lower is better.
        sample_sizes: For each parameter: its prior, its error with one respondent, and the respondents needed for it
            to be 1.96 errors from 0 if the prior is right (Rose and Bliemer's S-estimate; a floor, at 50% power).
        balance: How often each level stands, overall and at the least and the most in one block.
    """

    scenarios: pd.DataFrame
    d_error: float
    sample_sizes: pd.DataFrame
    balance: pd.DataFrame


def search_design(plan: ExperimentPlan, random: np.random.Generator, rounds: int) -> ExperimentDesign:
    """See `Experiment.design`."""
    if not 0 <= rounds <= _MAX_ROUNDS:
        raise ModelError(f"`rounds` is {rounds}. Give 0 to {_MAX_ROUNDS:,}.")
    design = _WorkingDesign(plan, plan.random_levels(random))
    rounds_left = rounds
    for _ in range(rounds + _REPAIR_ROUNDS):
        if not design.violations.any():  # repairs come first, and do not count as rounds
            if rounds_left == 0:
                break
            rounds_left -= 1
        for factor in range(len(plan.factors)):
            design.swap_levels(factor, random)
    if design.violations.any():
        raise ModelError(
            f"No level-balanced design was found: {int((design.violations > 0).sum())} of {plan.size} scenarios still "
            "break a constraint or hold a dominated option. Loosen the constraints, make levels depend on one "
            "another, or set `allow_dominated`."
        )

    sample_sizes = _sample_sizes(plan, design.information)
    block = _assign_blocks(plan, design.levels)
    return ExperimentDesign(
        scenarios=_scenarios(plan, design.levels, block),
        d_error=plan.d_error(design.information),
        sample_sizes=sample_sizes,
        balance=_balance(plan, design.levels, block),
    )


class _WorkingDesign:
    """A design that is being improved in place, with each scenario's assessment."""

    def __init__(self, plan: ExperimentPlan, levels: Ints) -> None:
        assessment = plan.assess(levels)
        self._plan = plan
        self.levels = levels
        self.information = assessment.information
        self.violations = assessment.violations
        self._ridge = _RIDGE * np.diag(np.diag(self.information.sum(axis=0)) + _RIDGE_FLOOR)

    def swap_levels(self, factor: int, random: np.random.Generator) -> None:
        """Pair the scenarios at random, and swap one factor's levels in each pair where that helps."""
        pair_count = self._plan.size // 2
        first, second = random.permutation(self._plan.size)[: 2 * pair_count].reshape(2, pair_count)
        trial_levels = self.levels.copy()
        trial_levels[factor, first] = self.levels[factor, second]
        trial_levels[factor, second] = self.levels[factor, first]
        trial = self._plan.assess(trial_levels)

        information_changes = trial.information - self.information
        violation_changes = trial.violations - self.violations - _ESCAPE_BONUS * (self.violations > 0)
        pairs = _accepted_swaps(
            self.information.sum(axis=0) + self._ridge,
            information_changes[first] + information_changes[second],
            violation_changes[first] + violation_changes[second],
        )
        swapped = np.concatenate([first[pairs], second[pairs]])
        self.levels[:, swapped] = trial_levels[:, swapped]
        self.information[swapped] = trial.information[swapped]
        self.violations[swapped] = trial.violations[swapped]


def _accepted_swaps(total: Floats, information_changes: Floats, violation_changes: Floats) -> list[int]:
    """Greedily, best first: all that remove a violation, and those that add none and raise the determinant."""
    log_determinant = np.linalg.slogdet(total)[1]
    gains_alone = np.linalg.slogdet(total + information_changes)[1] - log_determinant
    accepted = []
    for swap in np.lexsort((-gains_alone, violation_changes)).tolist():
        repairs = violation_changes[swap] < 0
        if not repairs and (violation_changes[swap] > 0 or gains_alone[swap] < -_LOG_DETERMINANT_ROUNDING):
            break  # all the rest are worse still
        trial_total = total + information_changes[swap]
        trial_log_determinant = np.linalg.slogdet(trial_total)[1]
        if repairs or trial_log_determinant >= log_determinant - _LOG_DETERMINANT_ROUNDING:
            total = trial_total
            log_determinant = trial_log_determinant
            accepted.append(swap)
    return accepted


def _assign_blocks(plan: ExperimentPlan, levels: Ints) -> Ints:
    """Deal scenarios into blocks so that each block sees the levels as evenly as it can.

    Scenarios are exchanged between blocks while that lowers the number of levels shared by scenarios in one block.
    """
    has_level = np.hstack([np.eye(indices.max() + 1)[indices] for indices in levels])  # scenarios by all levels
    overlap = has_level @ has_level.T  # the levels that two scenarios share
    scenarios = np.arange(plan.size)
    block = scenarios // plan.tasks
    block_overlap = overlap @ np.eye(plan.blocks)[block]  # scenarios by blocks: summed over the block's scenarios
    for _ in range(_BLOCKING_PASSES):
        exchanged = False
        for one in scenarios:
            home = block[one]
            # For each other scenario, the change from an exchange: each joins the other's block and leaves its own.
            change = block_overlap[one, block] - block_overlap[one, home]
            change += block_overlap[:, home] - block_overlap[scenarios, block]
            change += 2 * (len(levels) - overlap[one])  # neither overlapped with itself, nor will with the other
            other = int(change.argmin())
            if change[other] < -_OVERLAP_ROUNDING:
                block_overlap[:, home] += overlap[other] - overlap[one]
                block_overlap[:, block[other]] += overlap[one] - overlap[other]
                block[one] = block[other]
                block[other] = home
                exchanged = True
        if not exchanged:
            break
    return block


def _scenarios(plan: ExperimentPlan, levels: Ints, block: Ints) -> pd.DataFrame:
    order = np.argsort(block, kind="stable")
    table = plan.table(levels).take(order)
    labels = {"block": block[order] + 1, "task": np.arange(plan.size) % plan.tasks + 1}
    return pd.DataFrame(labels | {name: table.numbers(name) for name in plan.attributes})


def _sample_sizes(plan: ExperimentPlan, information: Floats) -> pd.DataFrame:
    per_respondent = information.sum(axis=0) / plan.blocks
    if unidentified := [plan.parameters[index] for index in zero_or_dependent(per_respondent, _NO_INFORMATION)]:
        raise IdentificationError(
            f"The design cannot estimate {listing(unidentified)}: what they multiply does not vary apart. Give it more "
            "levels or more scenarios.",
            unidentified,
        )
    priors = plan.priors.params[plan.parameters]
    errors = np.sqrt(np.diag(np.linalg.inv(per_respondent)))
    needed = np.ceil((_CRITICAL_T * errors / priors.where(priors != 0)) ** 2)
    return pd.DataFrame({"prior": priors, "se_of_one_respondent": errors, "respondents_needed": needed})


def _balance(plan: ExperimentPlan, levels: Ints, block: Ints) -> pd.DataFrame:
    rows = []
    for (name, factor), indices in zip(plan.factors.items(), levels, strict=True):
        for index, level in enumerate(factor.levels):
            by_block = np.bincount(block, indices == index)
            rows.append((name, level, int(by_block.sum()), int(by_block.min()), int(by_block.max())))
    table = pd.DataFrame(rows, columns=["attribute", "level", "scenarios", "least_in_a_block", "most_in_a_block"])
    return table.set_index(["attribute", "level"])
