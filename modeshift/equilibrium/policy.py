"""A policy: what it changes, and what it costs."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Annotated, Any, Literal

from modeshift.equilibrium.markets import Markets
from modeshift.equilibrium.methods import Iterate
from modeshift.errors import StudyError, located
from supply.parameters import Parameter, check_parameters, declarations, documented
from supply.protocol import Problem, TimeValues
from survey_data.errors import expect

ValueSource = Literal["service", "model"] | TimeValues

_COSTS = (
    "capital_cost",
    "construction_years",
    "ramp_up",
    "cost_per_year",
    "asset_life_years",
    "renewals",
    "residual_value",
)


@documented
@dataclass(frozen=True, eq=False)
class Policy:
    """A change from the base. Whatever is None stays as the base has it.

    Make a changed service or changed markets with `dataclasses.replace`, as in `Policy(replace(hub, fare=0))`.

    Raises:
        InputError: An argument has the wrong type, or a cost is below 0.
    """

    service: Annotated[Any, Parameter("The service problem under the policy, of the same kind as the base's.")] = None
    _: KW_ONLY
    markets: Annotated[
        Markets | None, Parameter("The markets under the policy, with the base's rows in any order.")
    ] = None
    method: Annotated[Iterate | None, Parameter("How the operator designs: `Iterate` or `Anticipate`.")] = None
    time_values: Annotated[
        ValueSource | None, Parameter("Whose values of time the service is designed with, as in `System`.")
    ] = None
    capital_cost: Annotated[
        float, Parameter("What is paid at the start, or over the `construction_years`.", "money", at_least=0)
    ] = 0.0
    construction_years: Annotated[
        int,
        Parameter(
            "The time before the policy opens. An equal part of the capital is paid at the start of each year.",
            "years",
            at_least=0,
            at_most=50,
        ),
    ] = 0
    ramp_up: Annotated[
        Sequence[float],
        Parameter(
            "For each of the first years of service, the share of the full effect on travellers and revenue.",
            at_least=0,
            at_most=1,
        ),
    ] = ()
    cost_per_year: Annotated[
        float, Parameter("Upkeep and other costs that the service's own leave out.", "money a year")
    ] = 0.0
    asset_life_years: Annotated[
        int | None,
        Parameter(
            "How long what the capital buys lasts. It is then bought again, and any life left at the end is its "
            "residual value.",
            "years",
            at_least=1,
        ),
    ] = None
    renewals: Annotated[
        Mapping[int, float], Parameter("By year of service, counted from 1, other capital paid at its end.", "money")
    ] = field(default_factory=dict)
    residual_value: Annotated[
        float | None,
        Parameter("What the assets are worth at the end, in place of the figure from `asset_life_years`.", "money"),
    ] = None
    description: Annotated[str, Parameter("A few words for the report.")] = ""

    def __post_init__(self) -> None:
        with located("Policy"):
            check_parameters(self)
        for year, cost in self.renewals.items():
            if not (isinstance(year, int) and year >= 1 and Parameter("A cost.", at_least=0).allows(cost)):
                raise StudyError(
                    f"`renewals` gives {cost!r} for year {year!r}. Give 0 or more, for whole years from 1."
                )
        object.__setattr__(self, "ramp_up", tuple(self.ramp_up))
        object.__setattr__(self, "renewals", dict(self.renewals))
        expect(self.service, Problem | None, "service", "dataclasses.replace(service, fare=0)")
        expect(self.markets, Markets | None, "markets", "dataclasses.replace(markets, growth=1.1)")
        expect(self.method, Iterate | None, "method", "Anticipate(max_subsidy_per_h=100)")
        if self.time_values is not None:
            check_value_source(self.time_values)

    @property
    def costs(self) -> dict[str, Any]:
        """Those of its costs and their timing that are given, by name."""
        fields = declarations(Policy)
        return {name: getattr(self, name) for name in _COSTS if getattr(self, name) != fields[name].default}

    @property
    def without_costs(self) -> "Policy":
        """What it changes in one hour."""
        return replace(self, **{name: declarations(Policy)[name].default for name in _COSTS})


def check_value_source(source: object) -> None:
    if not isinstance(source, TimeValues) and source not in ("service", "model"):
        raise StudyError(f'`time_values` is {source!r}. Give "service", "model" or a supply.TimeValues.')
