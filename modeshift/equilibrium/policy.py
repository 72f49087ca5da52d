"""A policy: what it changes, and what it costs."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from modeshift.equilibrium.markets import Markets
from modeshift.equilibrium.methods import Iterate
from modeshift.errors import StudyError, located
from supply.parameters import Parameter, check_parameters, documented
from supply.protocol import Problem, TimeValues
from survey_data.errors import expect

ValueSource = Literal["service", "model"] | TimeValues


@documented
@dataclass(frozen=True, eq=False)
class Policy:
    """A change from the base. Whatever is None stays as the base has it.

    Make a changed service or changed markets with `dataclasses.replace`, as in `Policy(replace(hub, fare=0))`.

    Raises:
        InputError: An argument has the wrong type, or the capital cost is below 0.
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
    capital_cost: Annotated[float, Parameter("What is paid once, at the start.", "money", at_least=0)] = 0.0
    description: Annotated[str, Parameter("A few words for the report.")] = ""

    def __post_init__(self) -> None:
        with located("Policy"):
            check_parameters(self)
        expect(self.service, Problem | None, "service", "dataclasses.replace(service, fare=0)")
        expect(self.markets, Markets | None, "markets", "dataclasses.replace(markets, growth=1.1)")
        expect(self.method, Iterate | None, "method", "Anticipate(max_subsidy_per_h=100)")
        if self.time_values is not None:
            check_value_source(self.time_values)


def check_value_source(source: object) -> None:
    if not isinstance(source, TimeValues) and source not in ("service", "model"):
        raise StudyError(f'`time_values` is {source!r}. Give "service", "model" or a supply.TimeValues.')
