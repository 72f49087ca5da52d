"""The [uncertainty] section: each policy's gain under draws of the coefficients and of uncertain inputs."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from demand import ChoiceFit, Predictor, RidershipFit
from demand.analysis.calibration import constants_of
from demand.analysis.intervals import bootstrap, normal_draws
from modeshift.batches.sweep import latin_hypercube
from modeshift.equilibrium.policies import BASE
from modeshift.errors import StudyError, located
from modeshift.report.equilibrium import trouble
from modeshift.report.section import Section
from modeshift.report.uncertainty import uncertainty_section
from modeshift.study.cases import Cases, Earlier, Model, Report, Solution
from modeshift.study.choice_keys import ChoiceKeys
from modeshift.study.keys import Keys, key
from modeshift.study.loading import Study, flattened
from modeshift.study.parcel import Parcel
from modeshift.study.ridership import RidershipPlan
from modeshift.workers import attempted, each_answer
from supply import InfeasibleError

_BATCH = 10  # draws in one job
_MOST_BARS = 20
_DRAWN = ("service.", "markets.", "appraisal.")
_TYPED_IN = ("ridership.elasticities.", "ridership.coefficients.", "choice.parameters.")

Draw = tuple[dict[str, float], dict[str, float]]  # coefficients, and overrides of the study


class UncertaintyKeys(Keys):
    """Draws of what is not known. Every policy meets the same draws."""

    draws: int = key(200, "How many.", ge=2, le=100_000)
    parameters: Literal["covariance", "bootstrap", "none"] = key(
        "covariance", "Where a fitted model's coefficients are drawn from."
    )
    inputs: dict[str, Any] = key({}, 'By key, an even range, as in `"service.bus_cost_per_h" = [60, 90]`.')
    redesign: bool = key(
        True, "Solve each draw afresh. If false, each policy keeps its design and fare, and only riders answer."
    )


@dataclass(frozen=True, eq=False)
class UncertaintyPlan:
    study: Study
    keys: UncertaintyKeys
    ranges: dict[str, list[float]]

    @classmethod
    def read(cls, study: Study) -> "UncertaintyPlan":
        keys = study.section("uncertainty", UncertaintyKeys)
        ranges = {
            ".".join(path): span if isinstance(span, list | tuple) else [span] for path, span in flattened(keys.inputs)
        }
        with located(study.place("uncertainty")):
            latin_hypercube(ranges, 1, 0)
            if outside := [name for name in ranges if not name.startswith(_DRAWN + _TYPED_IN)]:
                raise StudyError(
                    f"`inputs` has {outside[0]!r}. Name a key of service, markets or appraisal, or a coefficient that "
                    "is typed in."
                )
            sources = {*(study.top.choice or ()), *(study.top.ridership or ())}
            fitted = study.has("survey") or not sources.isdisjoint({"file", "model"})
            if (fitted or "tangent" in sources) and (own := [name for name in ranges if name.startswith(_TYPED_IN)]):
                raise StudyError(f"`inputs` has {own[0]!r}, but that model is not typed in. Remove it.")
            if not (ranges or (fitted and keys.parameters != "none")):
                raise StudyError("Nothing is uncertain. List some `inputs`, or fit the demand model to data.")
        for end in (0, 1) if ranges else ():
            Cases.read(
                study.overridden({name: span[end] for name, span in ranges.items()}, study.place("uncertainty.inputs"))
            )
        return cls(study, keys, {name: list(span) for name, span in ranges.items()})

    def _coefficients(self, fit: object) -> tuple[list[dict[str, float]], dict[str, list[dict[str, float]]]]:
        """The draws; and each coefficient at the ends of its 95% interval, with the others moving as they covary."""
        count, seed, method = self.keys.draws, self.study.top.seed, self.keys.parameters
        if method == "none" or not isinstance(fit, ChoiceFit | RidershipFit):
            return [{}] * count, {}
        covariance: Any = fit.covariance()
        centre = fit.params[covariance.index]
        if isinstance(fit, ChoiceFit):
            points = (bootstrap if method == "bootstrap" else normal_draws)(fit, count, seed)
        elif method == "bootstrap":
            raise StudyError('Only a choice model can be bootstrapped. Use parameters = "covariance".')
        else:
            points = np.random.default_rng(seed).multivariate_normal(centre, covariance, count)
        reach = {
            name: 1.96 * covariance[name] / covariance[name][name] ** 0.5
            for name in covariance
            if covariance[name][name] > 0
        }
        ends: Any = {
            name: [(centre + way * own).to_dict() for way in (-1, 1)] for name, own in list(reach.items())[:_MOST_BARS]
        }
        return [dict(zip(covariance.index, point, strict=True)) for point in points.tolist()], ends

    def solve(self, fit: Any, cases: Cases, solution: Solution, report: Report) -> Section:
        every = {BASE: solution.base, **solution.solved}
        designs = {name: (own.optimum.design, own.fare, own.state.outcome.riders) for name, own in every.items()}
        earlier = Earlier(solution.calibration.design, designs, self.keys.redesign)
        with located(self.study.place("uncertainty")):
            coefficients, ends = self._coefficients(fit)
            if not (ends or self.ranges):
                raise StudyError("The saved model was not fitted, so nothing is uncertain. List some `inputs`.")
        draws: list[Draw] = list(
            zip(coefficients, latin_hypercube(self.ranges, len(coefficients), self.study.top.seed), strict=True)
        )
        # Calibration cancels a constant, so its bar would only show what covaries with it.
        cancelled = (
            constants_of(fit.model).values() if isinstance(fit, ChoiceFit) and solution.base.system.shift.any() else ()
        )
        bars: dict[str, list[Draw]] = {
            name: [(own, {}) for own in both] for name, both in ends.items() if name not in cancelled
        }
        swings: dict[str, list[Draw]] = {
            **bars,
            **{name: [({}, {name: end}) for end in span] for name, span in self.ranges.items()},
        }
        wanted = [*draws, *(draw for both in swings.values() for draw in both)]
        light = fit.plain() if isinstance(fit, Predictor) else fit  # the survey need not go to the workers
        parcel = Parcel.of(self.study)
        answers: dict[int, Any] = {}
        jobs = [
            (first, wanted[first : first + _BATCH], parcel, light, earlier) for first in range(0, len(wanted), _BATCH)
        ]
        for batch in each_answer(_solve_draws, jobs):
            answers |= batch
            report(f"{len(answers):,} of {len(wanted):,} draws")
        rows = pd.DataFrame(
            [answers[n] if isinstance(answers[n], dict) else {} for n in range(len(wanted))],
            columns=list(solution.solved),
        )
        central = pd.Series(cases.net_gains(solution))
        faults = {n: answers[n] for n in range(len(draws)) if isinstance(answers[n], str)}
        inputs = pd.DataFrame([own | others for own, others in draws])
        tornado = pd.DataFrame(
            rows[central.idxmax()][len(draws) :].to_numpy().reshape(-1, 2),
            list(swings),
            ["at_low_per_h", "at_high_per_h"],
        )
        return uncertainty_section(
            central,
            rows[: len(draws)].astype(float),
            inputs,
            faults,
            tornado.astype(float),
            self.keys.redesign,
            self.study.top.currency,
        )


def _drawn(model: Model | RidershipFit, values: Mapping[str, float]) -> Model:
    """A coefficient that is drawn past a bound is put on it."""
    if isinstance(model, RidershipFit):
        return replace(
            model, regression=replace(model.regression, estimates=model.regression.estimates | dict(values))
        ).function
    if not isinstance(model, Predictor):
        return model
    within = {name: float(np.clip(value, *model.model.all_parameters[name].bounds)) for name, value in values.items()}
    return replace(model, values={**model.values, **within})


def _typed_in(study: Study) -> Model:
    if study.has("ridership"):
        return RidershipPlan.read(study).check()
    return study.section("choice", ChoiceKeys).typed_in(study)


def _solve_draws(
    job: tuple[int, list[Draw], Parcel, Model | RidershipFit, Earlier],
) -> dict[int, dict[str, float] | str]:
    first, draws, parcel, model, earlier = job

    def gains(values: Mapping[str, float], overrides: Mapping[str, float]) -> dict[str, float]:
        drawn = study.overridden(overrides, study.source)
        cases = Cases.read(drawn)
        demand = _typed_in(drawn) if any(name.startswith(_TYPED_IN) for name in overrides) else _drawn(model, values)
        cases = replace(
            cases, policies={name: case for name, case in cases.policies.items() if name in earlier.designs}
        )
        solution = cases.solve(demand, lambda _: None, earlier)
        for name, own in {BASE: solution.base, **solution.policies}.items():
            if isinstance(own, InfeasibleError) or own.path.status == "not converged":
                raise InfeasibleError(f"{name}: {own if isinstance(own, InfeasibleError) else trouble(own)}")
        return cases.net_gains(solution)

    with parcel.opened() as study, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {number: attempted(lambda draw=draw: gains(*draw)) for number, draw in enumerate(draws, first)}  # type: ignore[misc]
