"""A demand function with known coefficients, and the consumer surplus under it.

Surplus is Marshallian: the area under the demand curve q(p), from the fare p upwards. With v the index, and -s the
coefficient of the fare or of its log:

    linear                        q^2 / 2s
    bounded-linear                (q^2 / 2 + max(v - 1, 0)) / s, as the curve is flat while v is above 1
    exponential in the fare       q / s
    constant fare elasticity      p0 q(p0) / s  +  the integral of q from p to p0

In the last case the whole area is infinite for s <= 1, so it is counted from a base fare p0. The integral values a
change in the fare exactly. The first term values a change in service at the base fare: q divided by the slope of
log q, as in the exponential case. In the loop, q stops at 1, when every traveller rides.
"""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from demand.elastic.forms import EXPONENTIAL_FORMS, Form, check_form, checked_log
from demand.errors import ModelError
from demand.markets import Demand, Response
from demand.model_file import model_json
from survey_data import Table, read_table
from survey_data.arrays import Floats
from survey_data.errors import listing, suggestion
from survey_data.files import write_atomically
from survey_data.readers import TableSource
from survey_data.readers.options import ALL_ROWS

USUAL_FARE_ELASTICITIES = (-0.6, -0.1)  # for buses, in TRRL report LR 733
_FARE_ELASTICITY_MARGIN = 0.5  # an elasticity is questioned once it is beyond an end of that range by this share of it
_RELATIVE_STEP = 1e-4  # of the central differences that give a tangent's slopes


def fare_cautions(elasticity: float) -> list[str]:
    """A warning, if a fare elasticity is positive or far from the usual range; otherwise none."""
    strongest, weakest = USUAL_FARE_ELASTICITIES
    if elasticity > 0:
        return [f"The fare elasticity is {elasticity:+.2f}: dearer fares would attract riders. Do not plan with it."]
    if not strongest * (1 + _FARE_ELASTICITY_MARGIN) <= elasticity <= weakest * (1 - _FARE_ELASTICITY_MARGIN):
        return [
            f"The fare elasticity is {elasticity:.2f}, far from the {weakest} to {strongest} usual for buses. Check it."
        ]
    return []


@dataclass(frozen=True)
class DemandFunction:
    """Trips, or their log, as a constant plus a coefficient times each variable or its log.

    With z_k a variable or its log, the index is v = constant + sum_k b_k z_k. Trips are exp(v) for "log-log",
    "semi-log" and "poisson", and max(v, 0) for "linear". For "bounded-linear" they are a share of potential
    travellers, v kept from 0 to 1 (Chen, Schonfeld and Miller-Hooks 2015).

    The function knows nothing of other modes, and may mislead far from the values at which it was estimated.

    Attributes:
        form: "log-log", "semi-log", "linear", "poisson" or "bounded-linear".
        coefficients: For each variable, the change in the index for one unit of it, or of its log.
        constant: The index where every term is 0. For an exponential form it may be None, if only changes are known;
            the function must then be calibrated to observed riders.
        logged: The variables that enter by their logs. None do unless they are listed, whatever the form.

    Raises:
        ModelError: The form is unknown, there is no coefficient, a number is not finite, a linear form has no
            constant, or `logged` lists something that is no variable.

    Example:
        >>> import pandas as pd
        >>> function = DemandFunction("linear", {"fare": -200, "wait": -10}, constant=1000)
        >>> function.predict(pd.DataFrame({"fare": [1, 2], "wait": [10, 5]})).tolist()
        [700.0, 550.0]
    """

    form: Form
    coefficients: Mapping[str, float]
    constant: float | None = None
    logged: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_form(self.form)
        if not self.coefficients or not all(map(math.isfinite, [*self.coefficients.values(), self.constant or 0])):
            raise ModelError("A demand function needs a finite coefficient for each of at least one variable.")
        if self.constant is None and self.form not in EXPONENTIAL_FORMS:
            raise ModelError(f"A {self.form} demand function needs its `constant`.")
        for name in self.logged:
            if name not in self.coefficients:
                raise ModelError(
                    f"`logged` lists {name!r}, which is no variable. {suggestion(name, self.coefficients)}"
                )

    @classmethod
    def from_elasticities(
        cls, elasticities: Mapping[str, float], form: Form = "log-log", base: Mapping[str, float] | None = None
    ) -> "DemandFunction":
        """Make a function that has known elasticities.

        A log-log function has them everywhere. The other forms have them at the `base` values x0, with coefficients
        e / x0; a linear one gives trips relative to those at the base.

        Args:
            elasticities: For each variable, the % change in trips for 1% in it.
            form: "log-log", "semi-log" or "linear".
            base: For a semi-log or linear function, each variable's value where its elasticity holds, in the unit
                that the function is to take.

        Returns:
            A function that gives only changes in trips, and must be calibrated to observed riders.

        Raises:
            ModelError: The form is another, or a base value that it needs is missing or 0.

        Example:
            >>> DemandFunction.from_elasticities({"fare": -0.4}, "semi-log", base={"fare": 2.0}).coefficients
            {'fare': -0.2}
        """
        if form not in ("log-log", "semi-log", "linear"):
            raise ModelError(f"Elasticities make a 'log-log', 'semi-log' or 'linear' function, not {form!r}.")
        if form == "log-log":
            return cls(form, dict(elasticities), logged=tuple(elasticities))
        base = base or {}
        if lacking := [name for name in elasticities if not base.get(name)]:
            raise ModelError(
                f"A {form} function needs the `base` value, not 0, at which {listing(lacking)} has its elasticity."
            )
        coefficients = {name: elasticity / base[name] for name, elasticity in elasticities.items()}
        if form == "semi-log":
            return cls(form, coefficients)
        return cls(form, coefficients, constant=1 - sum(elasticities.values()))  # so that trips are 1 at the base

    @classmethod
    def tangent_to(cls, demand: Demand, base: Mapping[str, float], variables: Sequence[str]) -> "DemandFunction":
        """The bounded-linear function with the share and the slopes that a choice model has at a `base` point."""
        if lacking := [name for name in variables if name not in base]:
            raise ModelError(f"`base` has no value for {listing(lacking)}. Give one.")
        count = len(variables)
        steps = np.array([_RELATIVE_STEP * (abs(base[name]) or 1.0) for name in variables])
        offsets = np.vstack([np.zeros(count), np.diag(steps), -np.diag(steps)])  # the base, each step up, each down
        points = pd.DataFrame(dict(base), pd.RangeIndex(len(offsets)), dtype=float)
        points[list(variables)] += offsets
        shares = demand.respond(read_table(points, ALL_ROWS, name="`base`"), np.zeros(len(points))).riders
        above, below = np.split(shares[1:], 2)
        slopes = (above - below) / (2 * steps)
        constant = float(shares[0] - slopes @ [base[name] for name in variables])
        return cls("bounded-linear", dict(zip(variables, slopes.tolist(), strict=True)), constant)

    def index(self, table: Table) -> Floats:
        """The linear index for each row: the constant plus the terms."""
        index = np.full(len(table), self.constant or 0.0, dtype=float)
        for name, coefficient in self.coefficients.items():
            values = table.numbers(name)
            index += coefficient * (checked_log(values, table, name) if name in self.logged else values)
        return index

    def trips(self, index: Floats) -> Floats:
        """The trips at each value of the linear index."""
        if self.form in EXPONENTIAL_FORMS:
            return np.exp(index)
        return index.clip(0, 1 if self.form == "bounded-linear" else None)

    def predict(self, data: TableSource) -> "pd.Series[float]":
        """Work out the trips for each row of a table.

        Args:
            data: A file, a data frame or a table, with a column for each variable in the unit of its coefficient.

        Returns:
            A series named `trips`, with the index of the data. For "bounded-linear" it holds shares from 0 to 1.

        Raises:
            ModelError: The function has no `constant`.
            DataError: A column is missing, a cell is not a number, or a value to be logged is not positive.
        """
        if self.constant is None:
            raise ModelError(
                "This function gives only changes in trips. Give it a `constant`, or calibrate it in a study."
            )
        table = read_table(data)
        return pd.Series(self.trips(self.index(table)), table.index, name="trips")

    def transit_demand(self, money: str = "fare") -> "TransitFunction":
        """Riders and surplus for tables of markets. `money` names the variable that is the fare."""
        return TransitFunction(self, money)

    def to_json(self) -> str:
        """The text that `save` writes."""
        return model_json({"kind": "function", "function": asdict(self)})

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the function as JSON, which `demand.load` reads back.

        Args:
            path: The file. Its folder is made if need be, and a file that is there is replaced.

        Returns:
            The path of the file.

        Raises:
            InputError: The file cannot be written.
        """
        return write_atomically(path, self.to_json())


@dataclass(frozen=True, eq=False)
class TransitFunction:
    """A demand function as a `Demand`. Trips are taken as riders for each traveller, and surplus is the area under it.

    They stop at 1, when every traveller rides. Where the fare enters by its log, surplus is counted from the base
    fare, and only its changes have a meaning.
    """

    function: DemandFunction
    money: str  # the variable that is the fare
    base_fares: Floats | None = field(default=None, repr=False)  # by market; None to count from the fares asked about

    def __post_init__(self) -> None:
        coefficients = self.function.coefficients
        if self.money not in coefficients:
            raise ModelError(
                f"`money` is {self.money!r}, but must name the fare. {suggestion(self.money, coefficients)}"
            )
        if coefficients[self.money] >= 0:
            raise ModelError(
                f"Trips do not fall as {self.money!r} rises, so there is no surplus. Use another function."
            )
        if self.money in self.function.logged and self.function.form not in EXPONENTIAL_FORMS:
            raise ModelError(
                f"Surplus needs {self.money!r} to enter a linear function as it is. Take it out of `logged`."
            )

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return tuple(self.function.coefficients)

    @property
    def has_surplus_level(self) -> bool:
        """False if only changes in surplus have a meaning."""
        return self.money not in self.function.logged

    def about(self, base: Table) -> Self:
        """The same demand, with surplus counted from the fares in these markets."""
        return replace(self, base_fares=base.numbers(self.money))

    def respond(self, markets: Table, shift: Floats) -> Response:
        """Riders and surplus for each traveller in each market. Calibration multiplies the trips by exp(`shift`)."""
        for name in self.function.logged:
            if name != self.money and (markets.numbers(name) == 0).any():
                raise ModelError(
                    f"{name!r} falls to 0, where a constant elasticity gives no answer. Keep it above 0, or use the "
                    "form 'semi-log' with its `base`."
                )
        served = np.isfinite(shift)
        if self.function.form not in EXPONENTIAL_FORMS:
            riders, surplus = self._linear(self.function.index(markets), np.exp(np.where(served, shift, 0.0)))
        elif self.has_surplus_level:
            log_trips = self.function.index(markets) + np.where(served, shift, 0.0)
            riders, surplus = np.exp(log_trips.clip(max=0)), _area(log_trips) / self._sensitivity
        else:
            riders, surplus = self._constant_elasticity(markets, np.where(served, shift, 0.0))
        return Response(riders * served, surplus * served, np.zeros(len(markets)))

    @property
    def _sensitivity(self) -> float:
        return -self.function.coefficients[self.money]

    def _linear(self, index: Floats, factor: Floats) -> tuple[Floats, Floats]:
        bound = np.minimum(1 / factor, 1.0 if self.function.form == "bounded-linear" else np.inf)
        trips = index.clip(0, bound)
        above_bound = (index - bound).clip(0)
        return factor * trips, factor * trips * (trips / 2 + above_bound) / self._sensitivity

    def _constant_elasticity(self, markets: Table, shift: Floats) -> tuple[Floats, Floats]:
        from scipy.special import exprel  # (exp(x) - 1) / x, which stays exact at an elasticity of -1

        fares, sensitivity = markets.numbers(self.money), self._sensitivity
        base_fares = fares if self.base_fares is None else self.base_fares
        if not (base_fares > 0).all():
            raise ModelError(
                f"{self.money!r} falls to 0, where a constant elasticity gives no answer. Keep it above 0, or use the "
                "form 'semi-log' with its `base`."
            )
        log_trips_at_base = self.function.index(markets.with_columns({self.money: base_fares})) + shift
        # Fares are worked in logs, as ratios to the base fare. At or below `log_full`, every traveller rides.
        log_full = log_trips_at_base / sensitivity
        with np.errstate(divide="ignore"):
            log_fare = np.log(fares.clip(0) / base_fares)
        low, high = np.maximum(log_fare, log_full), np.maximum(0.0, log_full)
        riders = np.exp(-sensitivity * (low - log_full))

        # The area between the two fares: a rectangle while all ride, and then the area under the curve.
        rectangle = np.exp(np.minimum(0.0, log_full)) - np.exp(np.minimum(log_fare, log_full))
        revenue_at_high = np.exp(np.where(high == low, 0.0, high - sensitivity * (high - log_full)))
        curve = revenue_at_high * (high - low) * exprel((1 - sensitivity) * (low - high))
        return riders, base_fares * (_area(log_trips_at_base) / sensitivity + rectangle + curve)


def _area(log_trips: Floats) -> Floats:
    """The integral of min(trips, 1) over the log of trips, up to this."""
    return np.exp(log_trips.clip(max=0)) + log_trips.clip(0)
