"""The statement of a demand function to be fitted: what is regressed on what, and how errors are estimated."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from demand.elastic.forms import Form, check_form, logged_variables
from demand.errors import ModelError
from survey_data.errors import LISTS, expect, suggestion

# The names of the terms that a model adds to the user's.
CONSTANT = "constant"
LAGGED_TRIPS = "lagged_trips"


@dataclass(frozen=True)
class RidershipSpecification:
    """The fields of a `RidershipModel`, which describes them, checked against each other."""

    trips: str
    variables: Mapping[str, str]
    form: Form = "log-log"
    _: KW_ONLY
    logged: Sequence[str] | None = None
    controls: Mapping[str, str] = field(default_factory=dict)
    fixed_effects: Sequence[str] = ()
    weight: str | None = None
    cluster: str | None = None
    time: str | None = None
    panel: str | None = None
    hac_lags: int | None = None
    partial_adjustment: bool = False
    instruments: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_form(self.form)
        self._check_types()
        self._check_names()
        self._check_options()

    @property
    def is_time_series(self) -> bool:
        """Whether the order of the periods matters."""
        return self.partial_adjustment or self.hac_lags is not None

    @property
    def logged_variables(self) -> tuple[str, ...]:
        """The variables that enter by their logs, whether stated or implied by the form."""
        return logged_variables(self.form, self.variables, self.logged)

    def _check_types(self) -> None:
        expect(self.variables, Mapping, "variables", '{"fare": "price / cpi"}')
        expect(self.controls, Mapping, "controls", '{"fare": "price / cpi"}')
        expect(self.instruments, Mapping, "instruments", '{"fare": ["fuel_price"]}')
        expect(self.logged or (), LISTS, "logged", "a list of names")
        expect(self.fixed_effects, LISTS, "fixed_effects", "a list of names")
        for expressions in self.instruments.values():
            expect(expressions, LISTS, "instruments", "a list of names")

    def _check_names(self) -> None:
        self._check_are_variables(self.logged or (), "logged")
        self._check_are_variables(self.instruments, "instruments")
        if not self.variables:
            raise ModelError("A demand function needs at least one of `variables`, such as the fare.")
        reserved = [CONSTANT, LAGGED_TRIPS]
        terms = [*reserved, *self.variables, *self.controls]
        if len(set(terms)) < len(terms):
            raise ModelError(f"Give each variable and control its own name, and not {reserved}.")

    def _check_are_variables(self, names: Iterable[str], argument: str) -> None:
        for name in names:
            if name not in self.variables:
                advice = suggestion(name, self.variables)
                raise ModelError(f"`{argument}` names {name!r}, which is no variable. {advice}")

    def _check_options(self) -> None:
        if self.hac_lags is not None and self.cluster:
            raise ModelError("Errors are either clustered or HAC. Remove `cluster` or `hac_lags`.")
        if self.hac_lags is not None and self.hac_lags < 0:
            raise ModelError("`hac_lags` cannot be negative.")
        if self.is_time_series and not self.time:
            raise ModelError("`hac_lags` and `partial_adjustment` need `time`, the column of periods.")
        distinct_instruments = {text for expressions in self.instruments.values() for text in expressions}
        if len(distinct_instruments) < len(self.instruments):  # the order condition for identification
            raise ModelError("Each variable in `instruments` needs an instrument of its own.")
        if self.instruments and self.form in ("poisson", "bounded-linear"):
            raise ModelError("`instruments` need the form 'linear', 'log-log' or 'semi-log'.")
        if self.partial_adjustment and self.form == "bounded-linear":
            raise ModelError("A bounded share has no `partial_adjustment`.")
