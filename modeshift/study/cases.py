"""A study's base and policies, turned into the objects of an appraisal.

They are read and checked before any demand model is fitted, and are joined to that model afterwards.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from modeshift.appraisal.distribution import segments_of
from modeshift.appraisal.options import Options, check_capital, check_no_segments
from modeshift.equilibrium.coupling import check_links, serving_everyone
from modeshift.equilibrium.links import UnlinkedVariableError
from modeshift.equilibrium.markets import DemandModel, Markets
from modeshift.equilibrium.methods import Anticipate, Iterate
from modeshift.equilibrium.policy import Policy
from modeshift.equilibrium.row_matching import aligned
from modeshift.equilibrium.system import System
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import located, warn
from modeshift.study.appraisal_keys import read_valuation
from modeshift.study.equilibrium_keys import read_method
from modeshift.study.loading import Study
from modeshift.study.market_keys import read_markets
from modeshift.study.overrides import flattened
from modeshift.study.policies import read_policies
from modeshift.study.services import service_keys
from modeshift.study.services.base import ServiceKeys


@dataclass(frozen=True, eq=False)
class Case:
    """The base, or one policy."""

    study: Study
    keys: ServiceKeys
    problem: Any
    markets: Markets | None
    method: Iterate
    description: str = ""
    capital_cost: float = 0.0

    @classmethod
    def read(cls, study: Study, description: str = "", capital_cost: float = 0.0) -> "Case":
        """Without its markets, which may name places that only another case has."""
        keys, method = service_keys(study), read_method(study)
        with located(study.place("service")):
            problem: Any = keys.problem(study)
        return cls(study, keys, problem, None, method, description, capital_cost)

    def with_markets(self, markets: Markets) -> "Case":
        with located(self.study.place("markets")):
            serving_everyone(self.problem, markets.rows(self.problem.places))
        return replace(self, markets=markets)

    def service(self, model: object) -> Any:
        """The problem, for a kind that takes its travellers' tastes from the study's model."""
        with located(self.study.place("service")):
            return self.keys.with_model(self.problem, model, self.study)

    def policy(self, model: object) -> Policy:
        details: dict[str, Any] = {"capital_cost": self.capital_cost, "description": self.description}
        if self.markets is None:
            return Policy(self.service(model), **details)
        return Policy(
            self.problem, markets=self.markets, method=self.method, time_values=self.keys.stated_values, **details
        )


@dataclass(frozen=True, eq=False)
class Cases:
    base: Case
    policies: dict[str, Case]
    valuation: Valuation

    @classmethod
    def read(cls, study: Study) -> "Cases":
        base, valuation = Case.read(study), read_valuation(study)
        policies = {}
        for name, policy in read_policies(study).items():
            case = Case.read(policy.study, policy.description, policy.capital_cost)
            policies[name] = _keeping_its_fare(case, study.top.policies[name])
            with located(case.study.source):
                check_capital(case.capital_cost, valuation)
        if study.has("markets"):
            base, policies = _with_markets(base, policies)
        with located(study.place("appraisal")):
            if base.markets:
                segments_of(base.markets.rows(base.problem.places), valuation)
            else:
                check_no_segments(valuation)
        return cls(base, policies, valuation)

    def check_links(self, model: DemandModel) -> None:
        """That every variable is set, before any time is spent on a fit. The model's values are stand-ins."""
        for case in (self.base, *self.policies.values()):
            assert case.markets is not None
            with located(case.study.place("markets")):
                try:
                    check_links(model, case.problem, case.markets, case.markets.rows(case.problem.places))
                except UnlinkedVariableError as error:
                    raise UnlinkedVariableError(error.cause, "Set it in [markets.link], or add the column.") from None

    def options(self, model: Any) -> Options:
        """`model` is the study's demand model, fitted or typed in; None if it has none."""
        case = self.base
        if case.markets is None:
            base = case.service(model)
        else:
            base = System(
                model,
                case.problem,
                case.markets,
                method=case.method,
                valuation=self.valuation,
                time_values=case.keys.stated_values,
            )
        policies = {name: policy.policy(model) for name, policy in self.policies.items()}
        return Options(base, policies, self.valuation, case.study.source)


def _keeping_its_fare(case: Case, overrides: Mapping[str, Any]) -> Case:
    """A policy that sets the fare keeps it, even if the base optimises fares."""
    paths = {path for path, _ in flattened(overrides)}
    if ("service", "fare") not in paths or not (isinstance(case.method, Anticipate) and case.method.optimize_fares):
        return case
    if ("equilibrium", "optimize_fares") in paths:
        warn(f"{case.study.source}: its `fare` is only where the search starts, as it sets `optimize_fares` too.")
        return case
    return replace(case, method=replace(case.method, optimize_fares=False))


def _with_markets(base: Case, policies: Mapping[str, Case]) -> tuple[Case, dict[str, Case]]:
    """A policy that leaves [markets] alone shares the base's."""
    places = list(dict.fromkeys(place for case in (base, *policies.values()) for place in case.problem.places))
    markets = read_markets(base.study, places, base.study, base.problem)
    base, joined = base.with_markets(markets), {}
    for name, case in policies.items():
        is_unchanged = (
            case.study.content["markets"] is base.study.content["markets"] and case.study.day_h == base.study.day_h
        )
        changed = markets if is_unchanged else read_markets(case.study, places, base.study, base.problem)
        joined[name] = case.with_markets(changed)
        with located(case.study.source):
            aligned(changed.rows(places), markets.rows(places))
    return base, joined


def is_calibrated(study: Study) -> bool:
    """Whether the study's demand is fitted to observed riders."""
    if not study.has("markets"):
        return False
    case = Cases.read(study).base
    assert case.markets is not None
    return case.markets.rows(case.problem.places).observed_riders is not None and case.markets.calibrate != "none"
