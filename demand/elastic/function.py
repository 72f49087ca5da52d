"""A demand function with known coefficients."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from demand.errors import ModelError
from demand.markets import Demand, Response
from survey_data import Table, read_table
from survey_data.arrays import Floats
from survey_data.errors import listing, suggestion
from survey_data.readers import TableSource

Form = Literal["linear", "log-log", "semi-log", "poisson", "bounded-linear"]

LOG_FORMS = ("log-log", "semi-log", "poisson")  # in which the terms add up to the log of trips
USUAL_FARE_ELASTICITIES = (-0.6, -0.1)  # for buses, in TRRL report LR 733


def check_form(form: str) -> None:
    if form not in get_args(Form):
        raise ModelError(f"{form!r} is not a form of demand function. {suggestion(form, get_args(Form))}")


def fare_cautions(elasticity: float) -> list[str]:
    """Far from the usual range means under half of its near end, or over one and a half times its far end."""
    far, near = USUAL_FARE_ELASTICITIES
    if elasticity > 0:
        return [f"The fare elasticity is {elasticity:+.2f}: dearer fares would attract riders. Do not plan with it."]
    if not 1.5 * far <= elasticity <= near / 2:
        return [f"The fare elasticity is {elasticity:.2f}, far from the {near} to {far} usual for buses. Check it."]
    return []


@dataclass(frozen=True)
class DemandFunction:
    """Trips, or their log, as a constant plus a coefficient times each variable or its log.

    "bounded-linear" is a share of potential travellers, kept from 0 to 1 (Chen, Schonfeld and Miller-Hooks 2015).

    Attributes:
        logged: The variables that enter by their logs.
        constant: None if only changes are known; the function must then be calibrated to observed riders.
    """

    form: Form
    coefficients: Mapping[str, float]
    constant: float | None = None
    logged: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_form(self.form)
        if not self.coefficients or not all(map(math.isfinite, [*self.coefficients.values(), self.constant or 0])):
            raise ModelError("A demand function needs a finite coefficient for each of at least one variable.")
        if self.constant is None and self.form not in LOG_FORMS:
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
        """A function that has these elasticities: everywhere if log-log, and otherwise at the `base` values."""
        if form not in ("log-log", "semi-log", "linear"):
            raise ModelError(f"Elasticities make a 'log-log', 'semi-log' or 'linear' function, not {form!r}.")
        if form == "log-log":
            return cls(form, dict(elasticities), logged=tuple(elasticities))
        if lacking := [name for name in elasticities if not (base or {}).get(name)]:
            raise ModelError(
                f"A {form} function needs the `base` value, not 0, at which {listing(lacking)} has its elasticity."
            )
        slopes = {name: value / (base or {})[name] for name, value in elasticities.items()}
        return cls(form, slopes, 1 - sum(elasticities.values()) if form == "linear" else None)

    @classmethod
    def tangent_to(cls, demand: Demand, base: Mapping[str, float], variables: Sequence[str]) -> "DemandFunction":
        """The bounded-linear function with the share and the slopes that a choice model has at a `base` point."""
        if lacking := [name for name in variables if name not in base]:
            raise ModelError(f"`base` has no value for {listing(lacking)}. Give one.")
        steps = np.diag([1e-4 * (abs(base[name]) or 1.0) for name in variables])
        points = pd.DataFrame(dict(base), pd.RangeIndex(2 * len(steps) + 1), dtype=float)
        points[list(variables)] += np.vstack([0 * steps[0], steps, -steps])
        share = demand.respond(read_table(points, name="`base`"), np.zeros(len(points))).riders
        slopes = (share[1 : len(steps) + 1] - share[len(steps) + 1 :]) / (2 * np.diag(steps))
        constant = float(share[0] - slopes @ [base[name] for name in variables])
        return cls("bounded-linear", dict(zip(variables, slopes.tolist(), strict=True)), constant)

    def index(self, table: Table) -> Floats:
        """The sum of the terms."""
        total = np.full(len(table), self.constant or 0.0)
        for name, coefficient in self.coefficients.items():
            values = table.numbers(name)
            total += coefficient * (logs(values, table, name) if name in self.logged else values)
        return total

    def trips(self, index: Floats) -> Floats:
        return np.exp(index) if self.form in LOG_FORMS else index.clip(0, 1 if self.form == "bounded-linear" else None)

    def predict(self, data: TableSource) -> "pd.Series[float]":
        """Trips for each row of a table that has a column for each variable."""
        if self.constant is None:
            raise ModelError(
                "This function gives only changes in trips. Give it a `constant`, or calibrate it in a study."
            )
        table = read_table(data)
        return pd.Series(self.trips(self.index(table)), table.index, name="trips")

    def transit_demand(self, money: str = "fare") -> "TransitFunction":
        """Riders and surplus for tables of markets. `money` names the variable that is the fare."""
        return TransitFunction(self, money)

    def save(self, path: str | os.PathLike[str]) -> Path:
        from demand.storage import save

        return save(self, path)


def logs(values: Floats, table: Table, name: str) -> Floats:
    if (bad := values <= 0).any():
        cause = f"{name!r} is {values[bad][0]:g}, which has no log. Leave such rows out, or use a form without its log"
        raise table.error(bad, cause)
    return np.log(values)


@dataclass(frozen=True, eq=False)
class TransitFunction:
    """A demand function as a `Demand`. Trips are taken as riders for each traveller, and surplus is the area under it.

    Where the fare enters by its log that area may have no end. Surplus is then counted from the base fare: the area
    between the two fares, plus what a change in service is worth at the base fare. Only its changes have a meaning.
    """

    function: DemandFunction
    money: str
    base_fares: Floats | None = field(default=None, repr=False)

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
        if self.money in self.function.logged and self.function.form not in LOG_FORMS:
            raise ModelError(
                f"Surplus needs {self.money!r} to enter a linear function as it is. Take it out of `logged`."
            )

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.function.coefficients)

    @property
    def has_surplus_level(self) -> bool:
        return self.money not in self.function.logged

    def about(self, base: Table) -> Self:
        return replace(self, base_fares=base.numbers(self.money))

    def respond(self, markets: Table, shift: Floats) -> Response:
        function, slope = self.function, -self.function.coefficients[self.money]
        if empty := [name for name in function.logged if (markets.numbers(name) == 0).any()]:
            raise ModelError(
                f"{empty[0]!r} falls to 0, where a constant elasticity gives no answer. Keep it above 0, or use the "
                "form 'semi-log' with its `base`."
            )
        index = function.index(markets)
        riders = function.trips(index)
        if function.form not in LOG_FORMS:
            beyond = (index - riders).clip(0)  # past the bound of 1, the curve is flat
            surplus = (riders**2 / 2 + beyond) / slope
        elif self.has_surplus_level:
            surplus = riders / slope
        else:
            from scipy.special import exprel

            fare = markets.numbers(self.money)
            ratio = np.log((fare if self.base_fares is None else self.base_fares) / fare)
            surplus = fare * riders * (np.exp((1 - slope) * ratio) / slope + ratio * exprel((1 - slope) * ratio))
        return Response(riders * np.exp(shift), surplus * np.exp(shift), np.zeros(len(markets)))
