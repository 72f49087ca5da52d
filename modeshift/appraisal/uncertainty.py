"""How sure each policy's gain is, by Monte Carlo simulation.

Coefficients are drawn from their asymptotic normal distribution (Krinsky and Robb 1986) or by a bootstrap, and
uncertain inputs from a Latin hypercube. Each draw is calibrated and solved again. All policies meet the same draws
(common random numbers), so that their differences are not noise. An interval is the 2.5th to the 97.5th percentile.

Money is utility over the cost coefficient. Where that coefficient's interval holds 0, the ratio's confidence set is
unbounded (Fieller 1954), and percentiles of the draws that have the right sign would hide that.
"""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from demand import ChoiceFit, ModelError, Predictor, RidershipFit
from modeshift.appraisal.accounting_inputs import accounting_names, needs_solving, with_inputs
from modeshift.appraisal.comparison import Comparison
from modeshift.appraisal.life import Life
from modeshift.appraisal.options import CentralDesigns, Options
from modeshift.appraisal.programme import Moment, Programme, Solution
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.policy import Policy
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.system import BASE
from modeshift.errors import StudyError, located
from modeshift.sampling import latin_hypercube
from modeshift.workers import attempted, each_answer
from supply import InfeasibleError
from supply.parameters import Parameter, check_parameters
from survey_data.errors import listing

# Makes the programme for a drawn demand model, if there is one, and for drawn inputs.
Build = Callable[[Any, Mapping[str, float]], Programme]
# Opens a `Build` on a worker, for a batch of draws. It is sent there, so it must hold all that it needs.
Builder = Callable[[], AbstractContextManager[Build]]

_DRAWS_IN_A_JOB = 10
_MAX_TORNADO_COEFFICIENTS = 20
_NORMAL_95 = 1.96
_TAIL = 0.025
_ROUNDING = 1e-9
_NO_SURPLUS = "no surplus"  # the words in which every kind of demand refuses a cost coefficient that is not negative


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How to draw."""

    draws: Annotated[int, Parameter("The number of draws.", at_least=2, at_most=100_000)] = 200
    parameters: Annotated[
        Literal["covariance", "bootstrap", "none"], Parameter("Where a fitted model's coefficients are drawn from.")
    ] = "covariance"
    redesign: Annotated[
        bool,
        Parameter("Design each draw afresh. If false, each policy keeps its design and fare, and only riders respond."),
    ] = True
    seed: Annotated[int, Parameter("Seed of the draws.", at_least=0)] = 0

    def __post_init__(self) -> None:
        with located("The draws"):
            check_parameters(self)


@dataclass(frozen=True)
class Draw:
    coefficients: Mapping[str, float] = field(default_factory=dict)
    inputs: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Intervals:
    """Each policy's gain under draws of what is not known. Gains are money an hour, net of any capital.

    Attributes:
        draws: A row for each draw: its coefficients and inputs, each policy's `gain_NAME`, and why it failed if it did.
        tornado: For the policy with the highest estimate, its gain with each coefficient at the two ends of its 95%
            interval, while the others move as they covary, and with each input at the two ends of its range. The
            widest swing is first, after any row with an end that failed, which has a blank and the `failure`.
        unbounded: Whether the cost coefficient's interval holds 0. The gains then have no finite limits.
    """

    estimates: "pd.Series[float]"
    drawn_gains: pd.DataFrame  # blank for a draw that failed
    draws: pd.DataFrame
    tornado: pd.DataFrame
    redesign: bool
    unbounded: bool = False

    @property
    def gains(self) -> pd.DataFrame:
        """By policy: the estimate, its 95% interval, and the shares of draws in which it gains and is the best."""
        solved = self.drawn_gains.dropna()
        columns = {
            "estimate": self.estimates,
            "lower": -np.inf if self.unbounded else solved.quantile(_TAIL),
            "upper": np.inf if self.unbounded else solved.quantile(1 - _TAIL),
            "gaining_share": (solved > 0).mean(),
        }
        table = pd.DataFrame(columns).reindex([*self.estimates.index, BASE], fill_value=0.0)
        best_share = solved.assign(**{BASE: 0.0}).idxmax(axis=1).value_counts(normalize=True)
        return table.assign(best_share=best_share.reindex(table.index, fill_value=0.0)).rename_axis("policy")

    @property
    def failed(self) -> int:
        """The number of draws that could not be solved, which the intervals leave out."""
        return int(self.draws["failure"].notna().sum())

    @property
    def idle(self) -> list[str]:
        """The inputs of the service whose two ends give one gain in the tornado, other than those of another policy."""
        is_idle = np.isclose(self.tornado["at_low_per_h"], self.tornado["at_high_per_h"], rtol=_ROUNDING, atol=0)
        others = tuple(f"policies.{name}." for name in self.estimates.index.drop([self.estimates.idxmax()]))
        return [name for name in self.tornado.index[is_idle] if "service." in name and not name.startswith(others)]

    @property
    def is_usable(self) -> bool:
        """Whether at least half of the draws were solved, and at least two."""
        return len(self.draws) - self.failed >= max(2, len(self.draws) / 2)

    @property
    def caution(self) -> str | None:
        sentences = []
        if self.unbounded:
            sentences.append(
                "The cost coefficient's interval holds 0. Gains are valued by dividing by it, so they have no finite "
                "limit. Estimate it more closely, or state the utility of a unit of money as `money`."
            )
        if self.idle and not self.redesign:
            sentences.append(
                f"With `redesign` false, each design is held, and {listing(self.idle)} moves nothing in the tornado. "
                "If it sets the design, as a headway does, draw with `redesign`."
            )
        if self.failed:
            sentences.append(
                f"{self.failed:,} of {len(self.draws):,} draws failed, and the intervals leave them out. The first: "
                f"{self.draws['failure'].dropna().iloc[0]}"
            )
        return " ".join(sentences) or None

    def __repr__(self) -> str:
        return self.gains.to_string(float_format="{:,.2f}".format)


def simulate(
    central: Solution,
    model: Any,
    ranges: Mapping[str, Sequence[float]],
    builder: Builder,
    sampling: Sampling,
    progress: Progress,
) -> Intervals:
    """Solve every policy under each draw, and at the ends of each uncertain figure.

    Args:
        central: The solution at the central figures.
        model: The demand model. Its coefficients are drawn if it was fitted.
        ranges: The low and the high end of each uncertain input.
        builder: Gives the programme for a draw.
        sampling: How to draw.
        progress: Called as draws finish.

    Returns:
        The gains under each draw.

    Raises:
        StudyError: Nothing is uncertain, or no policy has a gain.
    """
    estimates = central.life.net_gains.dropna().rename_axis(None)
    if estimates.empty:
        raise StudyError("No policy has a gain to put an interval on. Mend the policies first.")
    is_drawn = isinstance(model, ChoiceFit | RidershipFit) and sampling.parameters != "none"
    if not (is_drawn or ranges):
        raise StudyError("The model was not fitted, so nothing is uncertain. List some `inputs`.")

    coefficients: list[Any] = [{}] * sampling.draws
    ends: dict[str, list[Draw]] = {}
    if is_drawn:
        table = model.parameter_draws(sampling.draws, sampling.seed, bootstrap=sampling.parameters == "bootstrap")
        if clashes := [name for name in ranges if name in table]:
            raise StudyError(f"The input {clashes[0]!r} has the name of a coefficient. Give it another.")
        coefficients = table.to_dict("records")
        ends |= _coefficient_ends(model, central)
    ends |= {name: [Draw(inputs={name: end}) for end in span] for name, span in ranges.items()}
    draws = list(map(Draw, coefficients, latin_hypercube(ranges, sampling.draws, sampling.seed)))

    if isinstance(model, Predictor):
        model = model.with_params({})  # without its survey, which need not go to the workers
    designs = {moment: CentralDesigns.of(comparison) for moment, comparison in central.comparisons.items()}
    costs = {name: Policy(**policy.costs) for name, policy in central.programme.policies.items()}
    accounts = replace(central.programme, periods={}, policies=costs)
    solver = _DrawSolver(builder, model, designs, accounts, central.life.flows, sampling.redesign)
    best = str(estimates.idxmax())
    jobs = [(draw, central.names) for draw in draws] + [(end, [best]) for pair in ends.values() for end in pair]
    answers = solver.solve_all(jobs, progress)
    gains = pd.DataFrame([{} if isinstance(answer, str) else answer for answer in answers], columns=estimates.index)
    gains = gains.astype(float)
    drawn_gains, end_gains = gains[: len(draws)], gains[len(draws) :]

    failures = pd.Series([answer if isinstance(answer, str) else np.nan for answer in answers], dtype=object)
    listed = pd.DataFrame([{**draw.coefficients, **draw.inputs} for draw in draws]).join(
        drawn_gains.add_prefix("gain_")
    )
    listed = listed.assign(failure=failures).rename_axis("draw")
    tornado = _tornado(end_gains[best], list(failures[len(draws) :]), list(ends))
    has_no_surplus = np.array([isinstance(answer, _NoSurplus) for answer in answers])
    # An end shows it for one coefficient. Only the draws can for a sum of several, and a single one may be chance.
    unbounded = has_no_surplus[len(draws) :].any() or has_no_surplus[: len(draws)].sum() > max(1, _TAIL * len(draws))
    return Intervals(estimates, drawn_gains, listed, tornado, sampling.redesign, bool(unbounded))


def _coefficient_ends(fit: ChoiceFit | RidershipFit, central: Solution) -> dict[str, list[Draw]]:
    """Each coefficient at the ends of its 95% interval, with the others at their conditional means."""
    covariance = fit.covariance()
    centre = fit.params[covariance.index]
    variances = pd.Series(np.diag(covariance), covariance.index)
    names = list(variances.index[variances > 0])
    couplings = [each.base.coupling for each in central.comparisons.values() if isinstance(each.base, Equilibrium)]
    if isinstance(fit, ChoiceFit) and couplings and all(coupling.constants.any() for coupling in couplings):
        # Calibration cancels a constant, so its bar would only show what covaries with it.
        names = [name for name in names if name not in fit.constant_names]
    of_money = {word for coupling in couplings for word in re.findall(r"\w+", coupling.markets.money or "fare")}
    ends = {}
    for name in sorted(names, key=lambda name: name not in of_money)[:_MAX_TORNADO_COEFFICIENTS]:
        reach = _NORMAL_95 * covariance[name] / variances[name] ** 0.5
        ends[name] = [Draw((centre - reach).to_dict()), Draw((centre + reach).to_dict())]
    return ends


def _tornado(gains_at_ends: "pd.Series[float]", failures: list[Any], names: list[str]) -> pd.DataFrame:
    """With the widest swing first. That of a row with a failed end is not known, and may be the widest."""
    index = pd.Index(names, name="input")
    table = pd.DataFrame(gains_at_ends.to_numpy().reshape(-1, 2), index, ["at_low_per_h", "at_high_per_h"])
    swing = (table["at_high_per_h"] - table["at_low_per_h"]).abs().fillna(np.inf)
    if np.isinf(swing).any():
        pairs = zip(failures[::2], failures[1::2], strict=True)
        table["failure"] = [next((str(end) for end in pair if isinstance(end, str)), None) for pair in pairs]
    return table.iloc[np.argsort(-swing.to_numpy(), kind="stable")]


class _NoSurplus(str):
    """The reason for the failure of a draw whose cost coefficient is not negative."""

    __slots__ = ()


_Job = tuple[Draw, Sequence[str]]  # with the policies to solve
_Answer = dict[str, float] | str  # the net gain by policy, or why there is none


@dataclass(frozen=True, eq=False)
class _DrawSolver:
    builder: Builder
    model: Any
    designs: Mapping[Moment, CentralDesigns]
    accounts: Programme  # the central one's costs and rates, with nothing to solve
    flows: Mapping[int, pd.DataFrame]  # at the central figures
    redesign: bool

    def solve_all(self, jobs: Sequence[_Job], progress: Progress) -> list[_Answer]:
        numbered = list(enumerate(jobs))
        batches = [numbered[first : first + _DRAWS_IN_A_JOB] for first in range(0, len(jobs), _DRAWS_IN_A_JOB)]
        answers: dict[int, _Answer] = {}
        for batch in each_answer(self._solve_batch, batches, if_lost=self._lost_batch):
            answers |= batch
            progress(f"{len(answers):,} of {len(jobs):,} draws")
        return [answers[number] for number in range(len(jobs))]

    def _lost_batch(self, batch: Sequence[tuple[int, _Job]], reason: str) -> dict[int, _Answer]:
        return {number: reason for number, _ in batch}

    def _solve_batch(self, batch: Sequence[tuple[int, _Job]]) -> dict[int, _Answer]:
        with self.builder() as build, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the central figures have been warned of
            return {number: attempted(partial(self._net_gains, build, *job)) for number, job in batch}

    def _net_gains(self, build: Build, draw: Draw, names: Sequence[str]) -> _Answer:
        if draw.coefficients or needs_solving(self.accounts, draw.inputs):
            try:
                life = self._solve(build, draw, names).life
            except ModelError as error:
                if _NO_SURPLUS not in str(error):
                    raise
                return _NoSurplus(error)
        else:
            drawn = with_inputs(self.accounts, draw.inputs)
            life = Life(self.flows, drawn.policies, drawn.valuation)
        gains = life.net_gains
        if self.accounts.has_periods:  # by the central year's hours, so that more hours of a loss are a greater loss
            gains = gains * (life.valuation.hours_per_year or 1.0) / (self.accounts.valuation.hours_per_year or 1.0)
        return {str(name): gain for name, gain in gains.items()}

    def _solve(self, build: Build, draw: Draw, names: Sequence[str]) -> Solution:
        model = self.model.with_params(draw.coefficients) if draw.coefficients else self.model
        set_directly = accounting_names(self.accounts)
        rebuilt = {name: value for name, value in draw.inputs.items() if name not in set_directly}

        def solve(moment: Moment, options: Options) -> Comparison:
            # A year is new only if the growth in demand is drawn, and is 0 at the central figures.
            central = self.designs.get(moment) or self.designs[0, moment[1]]
            designs = {name: design for name, design in central.designs.items() if name == BASE or name in names}
            near = replace(central, designs=designs)
            comparison = options.solve_near(near, redesign=self.redesign, same_service=not rebuilt)
            _check_solved(comparison)
            return comparison

        return with_inputs(build(model, rebuilt), draw.inputs).solve_by(solve)


def _check_solved(comparison: Comparison) -> None:
    for name, outcome in {BASE: comparison.base, **comparison.outcomes}.items():
        if isinstance(outcome, InfeasibleError):
            raise InfeasibleError(f"{name}: {outcome}")
        # A cycle still has a best design, and a service that unravels has a welfare of 0.
        has_welfare = outcome.converged or (isinstance(outcome, Equilibrium) and outcome.status != "not converged")
        if not has_welfare:
            raise InfeasibleError(f"{name}: {outcome.failure}")
