"""The statement of a demand function to be fitted to observed trips."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

from demand.elastic.function import Form, check_form
from demand.errors import ModelError
from survey_data.errors import LISTS, expect, suggestion
from survey_data.readers import TableSource

if TYPE_CHECKING:
    from demand.elastic.fit import RidershipFit

CONSTANT, LAGGED = "constant", "lagged_trips"


@dataclass(frozen=True)
class RidershipModel:
    """A regression of trips on fare, service and whatever else.

    Attributes:
        trips: An expression, such as ``"trips / population"``. For "bounded-linear", a share from 0 to 1.
        variables: An expression for each name. One called "fare" is checked against usual elasticities.
        logged: The variables that enter by their logs: by default all for "log-log" and "poisson", and else none.
        controls: Further terms that enter as they are and get no elasticity, such as a trend or a dummy.
        fixed_effects: Columns whose every value gets its own constant.
        cluster: A column within whose values errors may be correlated. Without it, errors are robust (HC0).
        time: A column of whole numbers that counts periods, for `hac_lags` and `partial_adjustment`.
        panel: The column that tells series apart, if there are several.
        hac_lags: Gives Newey-West errors with this many lags.
        partial_adjustment: Adds last period's trips, which separates the short run from the long.
        instruments: For each variable that answers to demand, expressions that move it but not demand.
    """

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
        for key in ("variables", "controls"):
            expect(getattr(self, key), Mapping, key, '{"fare": "price / cpi"}')
        expect(self.instruments, Mapping, "instruments", '{"fare": ["fuel_price"]}')
        for key, names in {
            "logged": self.logged or (),
            "fixed_effects": self.fixed_effects,
            **self.instruments,
        }.items():
            expect(names, LISTS, "instruments" if key in self.instruments else key, "a list of names")
        for key, listed in (("logged", self.logged or ()), ("instruments", self.instruments)):
            for name in listed:
                if name not in self.variables:
                    raise ModelError(
                        f"`{key}` names {name!r}, which is no variable. {suggestion(name, self.variables)}"
                    )
        terms = [CONSTANT, LAGGED, *self.variables, *self.controls]
        outside = {text for texts in self.instruments.values() for text in texts}
        for wrong, message in (
            (not self.variables, "A demand function needs at least one of `variables`, such as the fare"),
            (len(set(terms)) < len(terms), f"Give each variable and control its own name, and not {terms[:2]}"),
            (
                self.hac_lags is not None and self.cluster,
                "Errors are either clustered or HAC. Remove `cluster` or `hac_lags`",
            ),
            (self.hac_lags is not None and self.hac_lags < 0, "`hac_lags` cannot be negative"),
            (self.ordered and not self.time, "`hac_lags` and `partial_adjustment` need `time`, the column of periods"),
            (len(outside) < len(self.instruments), "Each variable in `instruments` needs an instrument of its own"),
            (
                self.instruments and self.form in ("poisson", "bounded-linear"),
                "`instruments` need the form 'linear', 'log-log' or 'semi-log'",
            ),
            (self.partial_adjustment and self.form == "bounded-linear", "A bounded share has no `partial_adjustment`"),
        ):
            if wrong:
                raise ModelError(f"{message}.")

    @property
    def ordered(self) -> bool:
        return self.partial_adjustment or self.hac_lags is not None

    @property
    def in_logs(self) -> tuple[str, ...]:
        default = self.variables if self.form in ("log-log", "poisson") else ()
        return tuple(default if self.logged is None else self.logged)

    def fit(self, data: TableSource, *, keep: str | None = None) -> "RidershipFit":
        """Fit with statsmodels to the rows where `keep` is true."""
        from demand.elastic.regression import fit

        return fit(self, data, keep)
