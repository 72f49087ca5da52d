"""Bringing the two sides into line before the loop.

Stated-preference constants are not market shares, so each group of rows g gets a constant c with

    sum over rows r in g of travellers[r] * share(level of service[r], c[g]) = observed riders[g]

at today's design, or else at the best design for the observed riders. With one for each row, this is a pivot-point
(incremental logit) model. A market that the base does not serve takes the constant that fits the served ones
together. The utilities may also be rescaled to a known fare elasticity.

The service is designed with the demand model's values of time, unless others are stated. Those values can depend on
the design, and the design on them, so the two are found in turn until they agree.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from demand.elastic.function import fare_cautions
from demand.markets import calibrate_shifts
from modeshift.equilibrium.checks import check_unserved, join_cautions
from modeshift.equilibrium.coupling import Coupling, Datum, blank_service, naming_unlinked_variables
from modeshift.equilibrium.implied import elasticity, implied_values
from modeshift.equilibrium.links import LevelOfService
from modeshift.equilibrium.markets import DemandModel
from modeshift.equilibrium.payments import find_prices
from modeshift.equilibrium.surplus import End
from modeshift.errors import StudyError, warn
from supply import InfeasibleError, Optimum
from supply.protocol import TimeValues
from survey_data import InputError
from survey_data.arrays import Floats, Ints

_MAX_PASSES = 20
_SAME_VALUE = 1e-4  # relative
_STAND_IN_SHARE = 1 / 10  # of the travellers, who are designed for where no riders were observed
_FEW_SHARE = 1 / 100  # of those, if that many cannot be carried
_ORDINARY_SERVICE = {"wait_min": 5.0, "headway_min": 10.0, "ride_min": 10.0}
_LOG_SCALE_RANGE = 3.0  # the utilities are scaled by up to about 20 times, either way
_USUAL_HEADWAY_ELASTICITIES = (-1.2, -0.05)


@dataclass(frozen=True, eq=False)
class BaseService:
    """The design at which the demand is calibrated."""

    design: Any
    level_of_service: LevelOfService
    optimum: Optimum[Any] | None  # the search that gave the design; None if it was given


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The demand side of a `System`, fitted to today's riders. Every policy keeps it.

    Attributes:
        utility_scale: The factor on every utility that gives the stated fare elasticity; otherwise 1.
    """

    coupling: Coupling
    base: BaseService
    utility_scale: float
    design_values: TimeValues  # with which the service is designed
    implied_values: TimeValues  # of the demand model

    @cached_property
    def fare_elasticity(self) -> float | None:
        """The elasticity of all riders to the fare, at the base service; None if that is free."""
        service = self.base.level_of_service
        return elasticity(self.coupling, service, ["fare"]) if service["fare"].any() else None

    @cached_property
    def headway_elasticity(self) -> float:
        """The elasticity of all riders to the headway and the wait, at the base service."""
        return elasticity(self.coupling, self.base.level_of_service, ["wait_min", "headway_min"])

    @cached_property
    def cautions(self) -> list[str]:
        return join_cautions(self.coupling, self.base.level_of_service)

    @property
    def time_values(self) -> pd.DataFrame:
        """By use of time, in money an hour: the demand model's value, and the one that the service is designed with."""
        columns = {"demand_model_per_h": self.implied_values.by_use, "designed_with_per_h": self.design_values.by_use}
        return pd.DataFrame(columns, dtype=float).dropna(how="all").rename_axis("time")

    @property
    def constants(self) -> pd.DataFrame | None:
        """What is added to the utility of transit, or to the log of trips, by market or row; None if nothing is."""
        markets, rows = self.coupling.markets, self.coupling.rows
        if not has_constants(self.coupling):
            return None
        table = pd.DataFrame({"constant": self.coupling.constants}, rows.index[rows.market_of_row])
        return table if markets.calibrate == "row" or markets.calibrate_by else table[~table.index.duplicated()]

    def __repr__(self) -> str:
        by_fare = "none, as it is free" if self.fare_elasticity is None else f"{self.fare_elasticity:.2f}"
        return f"Fare elasticity {by_fare}; headway elasticity {self.headway_elasticity:.2f}\n{self.time_values}"


def has_constants(coupling: Coupling) -> bool:
    """Whether the demand is calibrated to observed riders."""
    return coupling.rows.observed_riders is not None and coupling.markets.calibrate != "none"


def calibrate(coupling: Coupling, model: DemandModel, stated: TimeValues) -> Calibration:
    """Calibrate from nothing, and warn of whatever makes the join doubtful."""
    calibration = _agree_on_values(coupling, model, stated, None, _MAX_PASSES)
    if has_constants(coupling):  # the passes used quick searches
        base = _base_service(calibration.coupling, None, quick=False)
        coupling, scale = _fit_demand(calibration.coupling, model, base)
        calibration = replace(calibration, coupling=coupling, base=base, utility_scale=scale)
    check_unserved(calibration.coupling, calibration.base.level_of_service)
    for caution in calibration.cautions:
        warn(caution)
    _warn_of_time_values(calibration, stated)
    _warn_of_elasticities(calibration)
    return calibration


def recalibrate(
    coupling: Coupling, model: DemandModel, stated: TimeValues, design: object, redesign: bool
) -> Calibration:
    """Calibrate quickly, from the design at which nearby figures were calibrated.

    Without `redesign`, only the constants are found, at that design. With it, the values of time are found too, and a
    design that stood in for today's is searched for again. `design` is None if it may no longer be allowed.
    """
    if redesign:
        return _agree_on_values(coupling, model, stated, design, _MAX_PASSES if has_constants(coupling) else 1)
    base = _base_service(coupling, design, quick=True)
    coupling, scale = _fit_demand(coupling, model, base)
    return Calibration(coupling, base, scale, TimeValues(), TimeValues())


def _agree_on_values(
    coupling: Coupling, model: DemandModel, stated: TimeValues, first_design: object | None, max_passes: int
) -> Calibration:
    if first_design is None:
        coupling = coupling.with_problem(coupling.problem.with_time_values(_rough_values(coupling).updated(stated)))
    calibration = _calibrate_at(coupling, model, stated, _base_service(coupling, first_design, quick=True))
    for _ in range(max_passes - 1):
        base, previous = _base_service(calibration.coupling, None, quick=True), calibration
        if _same_service(base.level_of_service, previous.base.level_of_service):
            return replace(previous, base=base)
        calibration = _calibrate_at(previous.coupling, model, stated, base)
        if _same_values(previous.design_values, calibration.design_values):
            break
    return calibration


def _rough_values(coupling: Coupling) -> TimeValues:
    """The model's values of time at an ordinary service, so that the first design suits the currency."""
    service = blank_service(coupling.problem, coupling.rows, 1.0)
    service["fare"][:] = coupling.problem.fare_rules.fare or 1.0
    for name, minutes in _ORDINARY_SERVICE.items():
        service[name][:] = minutes
    with suppress(InputError):  # such a service may be outside the model's domain, and the real one need not be
        local = replace(coupling, demand=coupling.demand.about(coupling.model_inputs(service)))
        implied = implied_values(local, service).by_use
        usable: dict[str, Any] = {f"{use}_per_h": value for use, value in implied.items() if value and value > 0}
        return TimeValues(**usable)
    return TimeValues()


def _calibrate_at(coupling: Coupling, model: DemandModel, stated: TimeValues, base: BaseService) -> Calibration:
    coupling, scale = _fit_demand(coupling, model, base)
    implied = implied_values(coupling, base.level_of_service)
    values = _values_to_design_with(stated, implied)
    return Calibration(coupling.with_problem(coupling.problem.with_time_values(values)), base, scale, values, implied)


def _same_service(one: LevelOfService, other: LevelOfService) -> bool:
    return all(np.array_equal(one[name], other[name]) for name in one)


def _same_values(one: TimeValues, other: TimeValues) -> bool:
    before, after = (pd.Series(values.by_use | dict(values.penalties), dtype=float) for values in (one, other))
    return np.allclose(*before.align(after), rtol=_SAME_VALUE, equal_nan=True)


def _base_service(coupling: Coupling, design: object | None, quick: bool) -> BaseService:
    """The given design; failing that today's; and failing that the best for the observed riders."""
    rows = coupling.rows
    observed = rows.observed_riders
    riders = rows.by_market(_STAND_IN_SHARE * rows.travellers if observed is None else observed)
    problem, optimum = coupling.problem_for(riders), None
    if design is None:
        design = problem.today
    if design is None:
        try:
            optimum = problem.optimize(quick=quick)
        except InfeasibleError:
            if observed is not None:
                raise
            optimum = coupling.problem_for(_FEW_SHARE * riders).optimize(quick=True)
        design = optimum.design
    return BaseService(design, coupling.level_of_service(problem, design), optimum)


def _fit_demand(coupling: Coupling, model: DemandModel, base: BaseService) -> tuple[Coupling, float]:
    """The calibrated coupling, and the scale of its utilities."""
    service = base.level_of_service
    coupling, scale = _fit_constants(coupling, model, base)
    with naming_unlinked_variables():
        prices = find_prices(model, coupling.demand, coupling.markets.links, coupling.model_inputs, service)
    coupling = replace(coupling.with_payments(prices, service), datum=None)
    car_km = (
        coupling.markets.car_km(coupling.model_inputs(service), coupling.respond(service))
        if coupling.markets.car_distance
        else None
    )
    return replace(coupling, datum=Datum(End(coupling, service), car_km)), scale


def _fit_constants(coupling: Coupling, model: DemandModel, base: BaseService) -> tuple[Coupling, float]:
    """The coupling with its constants, and the scale of utility that gives any stated fare elasticity."""
    markets, service = coupling.markets, base.level_of_service

    def at_scale(scale: float) -> Coupling:
        demand = markets.demand(model, coupling.problem.service_types, scale)
        scaled = replace(coupling, demand=demand.about(coupling.model_inputs(service)))
        return replace(scaled, constants=_constants(scaled, base)) if has_constants(coupling) else scaled

    if (wanted := markets.fare_elasticity) is None:
        return at_scale(1.0), 1.0

    def excess_elasticity(log_scale: float) -> float:
        return elasticity(at_scale(float(np.exp(log_scale))), service, ["fare"]) - wanted

    if not has_constants(coupling) or excess_elasticity(-_LOG_SCALE_RANGE) * excess_elasticity(_LOG_SCALE_RANGE) > 0:
        raise StudyError(
            "No scale of the utilities gives that `fare_elasticity`. It needs `riders_per_h`, and a linked fare "
            "above 0."
        )
    scale = float(np.exp(brentq(excess_elasticity, -_LOG_SCALE_RANGE, _LOG_SCALE_RANGE, xtol=1e-9)))
    return at_scale(scale), scale


def _constants(coupling: Coupling, base: BaseService) -> Floats:
    """For each row, the constant of its group. A group with no service takes that of all the served rows together."""
    rows, group = coupling.rows, _calibration_groups(coupling)
    assert rows.observed_riders is not None
    # A search gives no service to a route with no riders, which shows that none would ride, and not that none could.
    served = (coupling.served if base.optimum else np.isfinite(base.level_of_service["wait_min"]))[rows.market_of_row]
    travellers, observed = rows.travellers * served, rows.observed_riders * served
    inputs = coupling.model_inputs(base.level_of_service)
    if (stranded := ~served & (rows.observed_riders > 0)).any():
        warn(
            f"{inputs.place(int(stranded.argmax()))}: {rows.observed_riders[stranded].sum():,.4g} observed riders an "
            "hour are in markets that the base does not serve, and are left out. Add their service, or correct the "
            "markets."
        )

    def fitted(groups: Ints) -> Floats:
        riders = np.bincount(groups, observed).astype(float)
        with naming_unlinked_variables():
            return calibrate_shifts(coupling.demand, inputs, travellers, groups, riders)[groups]

    constants = fitted(group)
    if (unserved := (np.bincount(group, served) == 0)[group]).any():
        constants = np.where(unserved, fitted(np.zeros_like(group)), constants)
    if (failed := np.isnan(constants)).any():
        cause = "no constant gives the observed riders: too few of these travellers can ride, or must"
        raise inputs.error(failed, f"{cause}. Check `riders_per_h`")
    if (unridden := np.isneginf(constants) & (rows.travellers > 0)).any():
        warn(f"{inputs.place(int(unridden.argmax()))}: a market with no observed riders keeps none under every policy.")
    return constants


def _calibration_groups(coupling: Coupling) -> Ints:
    """For each row, the number of the group whose constant it shares."""
    markets, rows = coupling.markets, coupling.rows
    if markets.calibrate_by:
        return np.unique(rows.table.group_labels(markets.calibrate_by), return_inverse=True)[1]
    if markets.calibrate == "market":
        return rows.market_of_row
    if markets.calibrate == "row":
        return np.unique(rows.table.positions, return_inverse=True)[1]  # the people of a sample share their row's
    return np.zeros(len(rows.table), dtype=np.intp)


def _values_to_design_with(stated: TimeValues, implied: TimeValues) -> TimeValues:
    if stated.wait_per_h:  # it covers transfers too, as it does without a demand model
        implied = replace(implied, transfer_per_h=None)
    values = implied.updated(stated)
    if values.wait_per_h is None:
        raise StudyError(
            "The demand model does not see the wait, so it cannot value it. Link a variable to `wait_min` or "
            "`headway_min`, or state the service's `wait_value_per_h`."
        )
    for use, value in values.by_use.items():
        if value is not None and value < 0:
            raise StudyError(
                f"The demand model values {use} time at {value:.3g} an hour: riders would like more of it. Check the "
                "coefficient's sign and `link`."
            )
    return replace(values, ride_per_h=values.ride_per_h or 0.0, walk_per_h=values.walk_per_h or 0.0)


def _warn_of_time_values(calibration: Calibration, stated: TimeValues) -> None:
    waiting, riding = calibration.design_values.wait_per_h or 0.0, calibration.design_values.ride_per_h or 0.0
    if stated.wait_per_h is None and waiting < riding * (1 - _SAME_VALUE):
        warn(
            f"The demand model values waiting ({waiting:.3g} an hour) below riding ({riding:.3g}), against the usual "
            "finding, so the headways may be too long. Stating the service's `wait_value_per_h` overrides it."
        )


def _warn_of_elasticities(calibration: Calibration) -> None:
    if calibration.fare_elasticity is not None:
        for caution in fare_cautions(calibration.fare_elasticity):
            warn(f"At the base service: {caution}")
    strongest, weakest = _USUAL_HEADWAY_ELASTICITIES
    if not strongest <= calibration.headway_elasticity <= weakest:
        warn(
            f"At the base service the headway elasticity is {calibration.headway_elasticity:.2f}, outside {weakest} "
            f"to {strongest}. Check it."
        )
