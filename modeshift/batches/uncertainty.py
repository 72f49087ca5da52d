"""The [uncertainty] section: each policy's gain under draws of the coefficients and of uncertain inputs."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from demand import ChoiceFit, Predictor, RidershipFit
from demand.analysis.intervals import bootstrap, normal_draws
from modeshift.batches.parcel import Parcel
from modeshift.batches.sweep import latin_hypercube
from modeshift.batches.workers import attempted, each_answer
from modeshift.equilibrium.cases import Cases, Earlier, Model, Report, Solution
from modeshift.equilibrium.policies import BASE, changes
from modeshift.equilibrium.views import trouble
from modeshift.errors import StudyError, located, warn
from modeshift.results import charts
from modeshift.results.section import Draft, Section
from modeshift.results.wording import hourly, money
from modeshift.study.keys import Keys, key
from modeshift.study.loading import Study, flattened
from supply import InfeasibleError

_BATCH = 10  # draws in one job
_MOST_BARS = 20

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
            if outside := [name for name in ranges if not name.startswith(("service.", "markets.", "appraisal."))]:
                raise StudyError(f"`inputs` has {outside[0]!r}. Name a key of service, markets or appraisal.")
            if not (
                ranges or (keys.parameters != "none" and (study.has("survey") or "file" in (study.top.ridership or ())))
            ):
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

    def solve(self, fit: Any, model: Model, solution: Solution, report: Report) -> Section:
        every = {BASE: solution.base, **solution.solved}
        designs = {name: (own.optimum.design, own.fare, own.state.outcome.riders) for name, own in every.items()}
        earlier = Earlier(solution.calibration.design, designs, self.keys.redesign)
        with located(self.study.place("uncertainty")):
            coefficients, ends = self._coefficients(fit)
        draws: list[Draw] = list(
            zip(coefficients, latin_hypercube(self.ranges, len(coefficients), self.study.top.seed), strict=True)
        )
        bars: dict[str, list[Draw]] = {name: [(own, {}) for own in both] for name, both in ends.items()}
        swings: dict[str, list[Draw]] = {
            **bars,
            **{name: [({}, {name: end}) for end in span] for name, span in self.ranges.items()},
        }
        wanted = [*draws, *(draw for both in swings.values() for draw in both)]
        light = (
            Predictor(fit.model, fit.values, fit.layout)
            if isinstance(fit, ChoiceFit)
            else fit
            if isinstance(fit, RidershipFit)
            else model
        )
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
        central = pd.Series({name: changes(solution.base, own)["total_per_h"] for name, own in solution.solved.items()})
        faults = {n: answers[n] for n in range(len(draws)) if isinstance(answers[n], str)}
        inputs = pd.DataFrame([own | others for own, others in draws])
        tornado = pd.DataFrame(
            rows[central.idxmax()][len(draws) :].to_numpy().reshape(-1, 2),
            list(swings),
            ["at_low_per_h", "at_high_per_h"],
        )
        return self._section(central, rows[: len(draws)].astype(float), inputs, faults, tornado.astype(float))

    def _section(
        self,
        central: "pd.Series[float]",
        gains: pd.DataFrame,
        inputs: pd.DataFrame,
        faults: Mapping[int, Any],
        tornado: pd.DataFrame,
    ) -> Section:
        draft = Draft(
            "uncertainty", "Uncertainty", {"draws": len(gains), "failed": len(faults), "redesign": self.keys.redesign}
        )
        currency, good = self.study.top.currency, gains.dropna()
        listed = inputs.join(gains.add_prefix("gain_")).assign(failure=pd.Series(faults, dtype=object))
        draft.show("each_draw", "Each draw", listed.rename_axis("draw"), detail=True)
        if faults:
            message = (
                f"{len(faults):,} of {len(gains):,} draws failed, and the intervals leave them out. The first: "
                f"{next(iter(faults.values()))}"
            )
            if len(good) < max(2, len(gains) / 2):
                draft.failure = message
                return draft.finished()
            warn(message)
        winners = good.assign(**{BASE: 0.0}).idxmax(axis=1).value_counts(normalize=True)
        table = pd.DataFrame(
            {
                "estimate": central,
                "lower": good.quantile(0.025),
                "upper": good.quantile(0.975),
                "gaining_share": (good > 0).mean(),
            }
        )
        table = table.reindex([*central.index, BASE], fill_value=0.0).assign(best_share=winners).fillna(0.0)
        note = "The shares are of draws: those in which the policy beats the base, and those in which it is the best."
        draft.show("gains", "Gain in welfare an hour", table.rename_axis("policy"), note, keyed=True)
        best = str(central.idxmax())
        tornado = tornado.iloc[
            np.argsort(-(tornado["at_high_per_h"] - tornado["at_low_per_h"]).abs().fillna(0).to_numpy())
        ]
        note = (
            "A coefficient moves over its 95% interval, and the others with it as they covary; an input moves over "
            "its range."
        )
        draft.show(
            "tornado", f"What moves the gain of {best!r}", tornado.rename_axis("input"), note, keyed=True, detail=True
        )
        draft.charts.append(
            charts.intervals("Gain in welfare, with 95% intervals", table.drop(index=BASE), hourly(currency))
        )
        draft.charts.append(
            charts.tornado(f"What moves the gain of {best!r}", tornado, central[best], hourly(currency))
        )
        own, lead = table.to_dict("index")[best], best if central[best] > 0 else BASE
        draft.findings.append(
            f"The best choice is {lead!r}, and it is the best in {table['best_share'][lead]:.0%} of {len(good):,} "
            f"draws. Against the base, {best!r} changes welfare by {money(own['estimate'], currency)} an hour, with a "
            "95% interval of "
            f"{money(own['lower'], '')} to {money(own['upper'], '')}. That is most sensitive to {tornado.index[0]}."
        )
        return draft.finished()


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


def _solve_draws(
    job: tuple[int, list[Draw], Parcel, Model | RidershipFit, Earlier],
) -> dict[int, dict[str, float] | str]:
    first, draws, parcel, model, earlier = job

    def gains(values: Mapping[str, float], overrides: Mapping[str, float]) -> dict[str, float]:
        cases = Cases.read(study.overridden(overrides, study.source))
        cases = replace(
            cases, policies={name: case for name, case in cases.policies.items() if name in earlier.designs}
        )
        solution = cases.solve(_drawn(model, values), lambda _: None, earlier)
        for name, own in {BASE: solution.base, **solution.policies}.items():
            if isinstance(own, InfeasibleError) or own.path.status == "not converged":
                raise InfeasibleError(f"{name}: {own if isinstance(own, InfeasibleError) else trouble(own)}")
        return {name: changes(solution.base, own)["total_per_h"] for name, own in solution.solved.items()}

    with parcel.opened() as study, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {number: attempted(lambda draw=draw: gains(*draw)) for number, draw in enumerate(draws, first)}  # type: ignore[misc]
