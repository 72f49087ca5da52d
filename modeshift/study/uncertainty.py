"""The [uncertainty] section: which figures of a study are drawn, and how a draw becomes a study again."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from modeshift.appraisal.programme import Programme, Solution
from modeshift.appraisal.uncertainty import Build, Intervals, Sampling, simulate
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.markets import DemandModel
from modeshift.errors import StudyError, located, warn
from modeshift.sampling import latin_hypercube
from modeshift.study.choice_keys import ChoiceKeys
from modeshift.study.declared import DeclaredKeys, with_parameters_of
from modeshift.study.keys import key
from modeshift.study.loading import Study
from modeshift.study.overrides import flattened
from modeshift.study.parcel import Parcel
from modeshift.study.periods import PeriodCases
from modeshift.study.ridership import RidershipPlan
from survey_data.errors import suggestion

_INPUT_SECTIONS = ("service.", "markets.", "appraisal.", "policies.", "periods.")
_TYPED_IN_COEFFICIENTS = ("ridership.elasticities.", "ridership.coefficients.", "choice.parameters.")


@with_parameters_of(Sampling)
class UncertaintyKeys(DeclaredKeys):
    """Draws of what is not known. Every policy meets the same draws."""

    inputs: dict[str, Any] = key(
        {}, 'By key, the range from which it is drawn evenly, as in `"service.bus_cost_per_h" = [60, 90]`.'
    )


@dataclass(frozen=True, eq=False)
class UncertaintyPlan:
    study: Study
    sampling: Sampling
    ranges: dict[str, list[float]]

    @classmethod
    def read(cls, study: Study) -> "UncertaintyPlan":
        keys = study.section("uncertainty", UncertaintyKeys)
        ranges = {
            ".".join(path): list(ends) if isinstance(ends, list | tuple) else [ends]
            for path, ends in flattened(keys.inputs)
        }
        plan = cls(study, Sampling(**keys.settings(), seed=study.top.seed), ranges)
        with located(study.place("uncertainty")):
            plan._check_inputs()
        if ranges:  # the study must be sound with every input at its low end, and at its high end
            for ends in zip(*ranges.values(), strict=True):
                PeriodCases.read(
                    study.overridden(dict(zip(ranges, ends, strict=True)), study.place("uncertainty.inputs"))
                )
        return plan

    def _check_inputs(self) -> None:
        latin_hypercube(self.ranges, 1, 0)  # refuses a malformed range
        top = self.study.top
        model_keys = {*(top.choice or ()), *(top.ridership or ())}
        is_fitted = self.study.has("survey") or not model_keys.isdisjoint({"file", "model"})
        for name in self.ranges:
            if not name.startswith(_INPUT_SECTIONS + _TYPED_IN_COEFFICIENTS):
                raise StudyError(
                    f"`inputs` has {name!r}. Name a key of service, markets, appraisal, policies or periods, or a "
                    "coefficient that is typed in."
                )
            section, owner, *_ = name.split(".")
            if section in ("policies", "periods") and owner not in (known := getattr(top, section)):
                raise StudyError(f"`inputs` has {name!r}, but [{section}] has no {owner!r}. {suggestion(owner, known)}")
            for period, overrides in top.periods.items():
                own = f"periods.{period}.{name}"
                if own not in self.ranges and name in (".".join(path) for path, _ in flattened(overrides)):
                    warn(f"Period {period!r} sets its own `{name}`, which is not drawn. To draw it, list {own!r} too.")
            if name.startswith(_TYPED_IN_COEFFICIENTS) and (is_fitted or "tangent" in model_keys):
                raise StudyError(f"`inputs` has {name!r}, but that model is not typed in. Remove it.")
        if not self.ranges and not (is_fitted and self.sampling.parameters != "none"):
            raise StudyError("Nothing is uncertain. List some `inputs`, or fit the demand model to data.")

    def solve(self, model: Any, central: Solution, progress: Progress) -> Intervals:
        with located(self.study.place("uncertainty")):
            return simulate(central, model, self.ranges, _Rereader(Parcel.of(self.study)), self.sampling, progress)


@dataclass(frozen=True, eq=False)
class _Rereader:
    """Reads the study again on a worker, with a draw's inputs in place of its keys."""

    parcel: Parcel

    @contextmanager
    def __call__(self) -> Iterator[Build]:
        with self.parcel.opened() as study:
            unchanged_cases = cache(lambda: PeriodCases.read(study))

            def build(model: Any, inputs: Mapping[str, float]) -> Programme:
                if not inputs:
                    return unchanged_cases().programme(model)
                drawn = study.overridden(inputs, study.source)
                if any(name.startswith(_TYPED_IN_COEFFICIENTS) for name in inputs):
                    model = _typed_in_model(drawn)
                return PeriodCases.read(drawn).programme(model)

            yield build


def _typed_in_model(study: Study) -> DemandModel:
    if study.has("ridership"):
        return RidershipPlan.read(study).check()
    return study.section("choice", ChoiceKeys).typed_in(study)
