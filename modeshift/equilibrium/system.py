"""A demand model, a service and their markets, joined; and a policy that changes them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

from demand import ChoiceFit, DemandFunction, Predictor, RidershipFit
from modeshift.equilibrium.calibration import Calibration, calibrate
from modeshift.equilibrium.coupling import check_links, serving_everyone
from modeshift.equilibrium.iteration import Progress
from modeshift.equilibrium.market_rows import MarketRows
from modeshift.equilibrium.markets import DemandModel, Markets
from modeshift.equilibrium.methods import Anticipate, Iterate
from modeshift.equilibrium.policy import Policy as Policy
from modeshift.equilibrium.policy import ValueSource, check_value_source
from modeshift.equilibrium.row_matching import aligned
from modeshift.equilibrium.solution import Equilibrium, extrapolation_cautions
from modeshift.equilibrium.solver import Scenario, solve_base, solve_policy
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError, warn
from supply.parameters import Parameter, documented
from supply.protocol import ResponsiveProblem, TimeValues
from survey_data.errors import expect

BASE = "base"  # the name under which the base stands beside its policies


# These define the demand itself, which a policy must share with the base to be compared with it.
SHARED_MARKET_FIELDS = (
    "money",
    "transit",
    "calibrate",
    "calibrate_by",
    "fare_elasticity",
    "trim_share",
    "appraisal_value_per_h",
)


@documented
@dataclass(frozen=True, eq=False)
class System:
    """A demand model and a service, joined by their markets. `solve` finds their equilibrium.

        riders = travellers * share(level of service of the design)
        welfare = consumer surplus + revenue - operator cost - external cost - cost of public funds

    Consumer surplus is the logsum over the marginal utility of money, less that with no transit; for a demand function,
    the area under it. It assumes no income effect. Without observed riders in the markets, the number of riders rests
    on the model's own constants, which a stated-preference survey does not measure.

    Raises:
        InputError: The three do not fit together, as when a variable of the model is not linked.

    Example:
        >>> import pandas as pd
        >>> from demand import ChoiceModel
        >>> from supply import Route, TimedTransfer
        >>> utilities = {"bus": "asc + b_cost * fare + b_wait * wait_min", "car": "0"}
        >>> values = {"asc": -0.3, "b_cost": -0.4, "b_wait": -0.08}
        >>> model = ChoiceModel(utilities, list(values)).with_values(values)
        >>> route = Route("Main", round_trip_min=60, ride_min=30, vehicle_cost_per_h=40)
        >>> service = TimedTransfer([route], wait_value_per_h=12, ride_value_per_h=0, operation="uncoordinated", fare=2)
        >>> table = pd.DataFrame({"origin": ["Main"], "destination": "terminal", "travellers_per_h": 600})
        >>> system = System(model, service, Markets(table, transit="bus", money="b_cost"))
        >>> round(system.solve().riders_per_h, 2)
        88.04
        >>> round(system.apply(Policy(service.with_fare(0))).riders_per_h, 2)
        193.01
    """

    model: Annotated[
        Predictor | DemandFunction | RidershipFit,
        Parameter("A choice model or a demand function, fitted, loaded or typed in."),
    ]
    service: Annotated[
        Any,
        Parameter(
            "A `TimedTransfer`, `RailFeeder`, `ServiceType`, `WelfareDesign`, `Intercity` or `TransitNetwork`. Its "
            "own riders are not used, as they come from the markets."
        ),
    ]
    markets: Annotated[Markets, Parameter("The travellers, and how the service enters the model.")]
    _: KW_ONLY
    method: Annotated[Iterate, Parameter("How the operator designs: `Iterate` or `Anticipate`.")] = field(
        default_factory=Iterate
    )
    valuation: Annotated[Valuation, Parameter("External costs, the cost of public funds, and discounting.")] = field(
        default_factory=Valuation
    )
    time_values: Annotated[
        ValueSource,
        Parameter(
            'Whose values of time the service is designed with: the "service" problem\'s own; the demand "model"\'s; '
            "or those of a `supply.TimeValues`, with the model's for any that it leaves out. Welfare always uses the "
            "model's."
        ),
    ] = "service"

    def __post_init__(self) -> None:
        expect(self.model, Predictor | DemandFunction | RidershipFit, "model", "ChoiceModel(...).fit(survey)")
        expect(self.markets, Markets, "markets", 'Markets(table, transit="bus", money="b_cost")')
        expect(self.method, Iterate, "method", "Anticipate(max_subsidy_per_h=100)")
        expect(self.valuation, Valuation, "valuation", "Valuation(cost_of_public_funds=0.2)")
        check_value_source(self.time_values)
        self._check(self.service, self.markets)

    def calibrate(self) -> Calibration:
        """Fit the constants that give the observed riders, and find the model's values of time and elasticities.

        `solve` does this itself. Call it first to look at the join before any time is spent on the loop.

        Returns:
            The constants, the values of time in money an hour, and the fare and headway elasticities.

        Raises:
            InputError: No constant gives the observed riders, or the model values time below 0.
            InfeasibleError: Today's design is not given, and none within the limits carries the observed riders.
        """
        return self._calibration

    def solve(self) -> Equilibrium:
        """Find the equilibrium of the base, calibrating first. It warns if the loop does not converge.

        Returns:
            The design, its riders and its welfare, each by the hour.

        Raises:
            InputError: As for `calibrate`.
            InfeasibleError: No design within the limits carries the riders who would come.
        """
        equilibrium = self.solved_base()
        self._warn_of(BASE, equilibrium)
        return equilibrium

    def apply(self, policy: Policy) -> Equilibrium:
        """Find the equilibrium under a policy, which keeps the base's calibration. To compare them, use `appraise`.

        Args:
            policy: What changes.

        Returns:
            The design, its riders and its welfare, each by the hour.

        Raises:
            InputError: The policy cannot be set against the base, as when its markets have other rows.
            InfeasibleError: No design within the policy's limits carries the riders who would come.
        """
        self.check_policy(policy)
        equilibrium = solve_policy(self.solved_base(), self.scenario(policy), lambda _: None)
        self._warn_of(policy.description or "the policy", equilibrium)
        return equilibrium

    # What follows serves the appraisal, and is not public.

    @cached_property
    def demand_model(self) -> DemandModel:
        return self.model.function if isinstance(self.model, RidershipFit) else self.model

    @cached_property
    def _calibration(self) -> Calibration:
        scenario = self.scenario(Policy())
        coupling = scenario.uncalibrated(self.demand_model, self.valuation)
        return calibrate(coupling, self.demand_model, scenario.stated_values)

    @property
    def portable_model(self) -> DemandModel:
        """The model without its survey, to send to a worker."""
        return self.model.with_params({}) if isinstance(self.model, ChoiceFit) else self.demand_model

    def solved_base(self, progress: Progress = lambda _: None) -> Equilibrium:
        """It is solved once, however many policies are applied."""
        if BASE not in self._solved:
            self._solved[BASE] = solve_base(self.calibrate(), self.scenario(Policy()), progress)
        return self._solved[BASE]

    @cached_property
    def _solved(self) -> dict[str, Equilibrium]:
        return {}

    def scenario(self, policy: Policy) -> Scenario:
        service = self.service if policy.service is None else policy.service.set_against(self.service)
        source = policy.time_values or self.time_values
        if source == "service":
            stated = service.time_values
        else:
            stated = source if isinstance(source, TimeValues) else TimeValues()
        markets, method = policy.markets or self.markets, policy.method or self.method
        sets_fare = service.fare_rules.fare not in (None, self.service.fare_rules.fare)
        if sets_fare and policy.method is None and isinstance(method, Anticipate):
            method = replace(method, optimize_fares=False)  # the policy's own fare stands
        return Scenario(service, markets, self._rows(service, markets), method, stated)

    def _rows(self, service: Any, markets: Markets) -> MarketRows:
        """The rows of a case's markets, in the base's order."""
        base_rows = self.markets.rows(self.service.places)
        if markets is self.markets:
            return base_rows
        return aligned(markets.rows([*self.service.places, *self.markets.unserved, *service.places]), base_rows)

    def check_policy(self, policy: Policy) -> None:
        expect(policy, Policy, "policy", "Policy(service.with_fare(0))")
        service = self.service if policy.service is None else policy.service
        markets = policy.markets or self.markets
        if type(service) is not type(self.service):
            raise StudyError(f"its service is a {type(service).__name__}. Give one of the base's kind.")
        self._check(service, markets)
        for name in SHARED_MARKET_FIELDS:
            if getattr(markets, name) != getattr(self.markets, name):
                raise StudyError(
                    f"With another `{name}`, the policy could not be set against the base. Keep the base's."
                )

    def cautions(self, cases: Mapping[str, Equilibrium]) -> list[str]:
        """Where the cases take a fitted model outside its survey."""
        survey = self.model.survey_table if isinstance(self.model, ChoiceFit) else None
        return [] if survey is None else extrapolation_cautions(survey, cases)

    def _check(self, service: Any, markets: Markets) -> None:
        if not isinstance(service, ResponsiveProblem):
            raise StudyError(
                f"A {type(service).__name__} cannot take its riders from a demand model. Give a TimedTransfer, "
                "RailFeeder, ServiceType, WelfareDesign, Intercity or TransitNetwork; `appraise` takes any other "
                "problem as it is."
            )
        rows = self._rows(service, markets)
        serving_everyone(service, rows)
        check_links(self.demand_model, service, markets, rows)

    def _warn_of(self, name: str, equilibrium: Equilibrium) -> None:
        failure = [equilibrium.failure] if equilibrium.failure else []
        for message in [
            *failure,
            *equilibrium.cautions,
            *equilibrium.optimum.warnings,
            *self.cautions({name: equilibrium}),
        ]:
            warn(message)
