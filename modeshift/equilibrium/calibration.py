"""Bringing the two sides into line before the loop: values of time, and constants that give today's riders."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from demand import DemandFunction, Predictor
from demand.elastic.function import fare_cautions
from demand.markets import calibrate_shifts
from modeshift.equilibrium.system import Service, System, unset
from modeshift.errors import StudyError, warn
from supply import InfeasibleError, Optimum
from supply.protocol import TimeValues
from survey_data import ExpressionError
from survey_data.arrays import Floats

_MOST_PASSES = 20
_STEP = 1e-3  # minutes, or units of money
# A minute more of waiting is two more of headway, whichever of them the model reads.
_MOVES = {
    "wait": {"wait_min": 1, "headway_min": 2},
    "ride": {"ride_min": 1},
    "transfer": {"transfer_min": 1},
    "walk": {"walk_min": 1},
    "fare": {"fare": 1},
}


@dataclass(frozen=True, eq=False)
class Calibration:
    """The base, ready for the loop.

    Attributes:
        values: Of time, as the service is designed with them.
        implied: Of time, as the demand model has them.
        optimum: The best design for the observed riders, if that had to be found.
    """

    system: System
    values: TimeValues
    implied: TimeValues
    fare_elasticity: float | None
    headway_elasticity: float
    optimum: Optimum[Any] | None
    design: object  # at which it was calibrated
    scale: float  # of the utilities


def calibrate(
    system: System, model: Predictor | DemandFunction, stated: TimeValues, known: object | None, redesign: bool
) -> Calibration:
    """Values of time can depend on the design, and the design on them, so both are found in turn until they agree.

    `known` is the design at which other figures were calibrated. Without `redesign`, only the constants are found, at
    that design. With it, a design that stood in for today's is searched for again, quickly.
    """
    markets, values, scale = system.markets, TimeValues(), 1.0
    calibrating = markets.observed is not None and markets.keys.calibrate != "none"
    for done in range(1 if known and (system.problem.today or not calibrating) else _MOST_PASSES):
        service, design, optimum = _base_service(system, None if done else known, quick=True)
        system, scale = _fitted(system, model, service, calibrating)
        if known and not redesign:
            return Calibration(system, values, values, None, np.nan, None, design, scale)
        implied = implied_values(system, service)
        before, values = values, _values_to_design_with(stated, implied)
        system = replace(system, problem=system.problem.with_time_values(values))
        old, new = np.array([[*v.by_use.values(), v.flexible_per_trip] for v in (before, values)], dtype=float)
        if np.allclose(old, new, rtol=1e-4, equal_nan=True):
            break
    if calibrating and not known:
        service, design, optimum = _base_service(system, None, quick=False)
        system, scale = _fitted(system, model, service, calibrating)
    _question_values(stated, implied, values, service)
    check_money(system, service)
    elasticity = _elasticity(system, service, ["fare"]) if service["fare"].any() else None
    for message in fare_cautions(elasticity) if elasticity is not None else ():
        warn(f"At the base service: {message}")
    by_headway = _elasticity(system, service, ["wait_min", "headway_min"])
    return Calibration(system, values, implied, elasticity, by_headway, optimum if calibrating else None, design, scale)


def _base_service(system: System, known: object | None, quick: bool) -> tuple[Service, object, Optimum[Any] | None]:
    """The level of service of today's design or else of the best for today's riders; that design; and its search.

    With no observed riders a tenth of the travellers stand in, or far fewer if that many cannot be carried.
    """
    markets, optimum = system.markets, None
    riders = markets.by_market(markets.travellers / 10 if markets.observed is None else markets.observed)
    problem = system.for_riders(riders)
    design = known or problem.today
    if design is None:
        try:
            optimum = problem.optimize(quick=quick)
        except InfeasibleError:
            if markets.observed is not None:
                raise
            optimum = system.for_riders(riders / 100).optimize(quick=True)
    design = optimum.design if optimum else design
    return system.service(problem, design), design, optimum


def _fitted(
    system: System, model: Predictor | DemandFunction, service: Service, calibrating: bool
) -> tuple[System, float]:
    """With its constants, and the scale of utility that gives any known fare elasticity."""
    keys = system.markets.keys

    def scaled(log: float) -> System:
        try:
            own = replace(
                system, demand=(keys.demand(model, np.exp(log)) if log else system.demand).about(system.linked(service))
            )
            return replace(own, shift=_shifts(own, service)) if calibrating else own
        except ExpressionError as error:
            raise unset(error) from None

    def excess(log: float) -> float:
        return _elasticity(scaled(log or 1e-300), service, ["fare"]) - (keys.fare_elasticity or 0.0)

    if keys.fare_elasticity is None:
        return scaled(0.0), 1.0
    if not calibrating or excess(-3.0) * excess(3.0) > 0:
        raise StudyError(
            "No scale of the utilities gives that `fare_elasticity`. It needs `riders_per_h`, and a linked fare "
            "above 0."
        )
    log = brentq(excess, -3.0, 3.0, xtol=1e-9)
    return scaled(log or 1e-300), float(np.exp(log))


def _shifts(system: System, service: Service) -> Floats:
    markets = system.markets
    assert markets.observed is not None
    rows = np.arange(len(markets.table))
    group = {"market": markets.market_of, "row": rows, "total": 0 * rows}[markets.keys.calibrate]
    if markets.keys.calibrate_by:
        group = np.unique(markets.table.labels(markets.keys.calibrate_by), return_inverse=True)[1]
    table = system.linked(service)
    shift = calibrate_shifts(
        system.demand, table, markets.travellers, group, 1.0 * np.bincount(group, markets.observed)
    )[group]
    if (failed := np.isnan(shift)).any():
        raise table.error(
            failed,
            "no constant gives the observed riders: too few of these travellers can ride, or must. Check "
            "`riders_per_h`",
        )
    if (empty := np.isneginf(shift) & (markets.travellers > 0)).any():
        warn(f"{table.place(int(empty.argmax()))}: a market with no observed riders keeps none under every policy.")
    return shift


def _slope(system: System, service: Service, use: str) -> tuple[Floats, Floats]:
    """By row: riders, and the surplus that they lose for each unit by which one figure rises."""
    moved = {**service, **{name: service[name] + _STEP * size for name, size in _MOVES[use].items()}}
    here, worse = system.respond(service), system.respond(moved)
    return system.travellers * (here.riders + worse.riders) / 2, system.travellers * (
        here.surplus - worse.surplus
    ) / _STEP


def implied_values(system: System, service: Service) -> TimeValues:
    """What an hour of each kind of time is worth to the mean rider. None where the model does not see it."""
    values = {}
    for use in ("wait", "ride", "transfer", "walk"):
        riders, loss = _slope(system, service, use)
        values[f"{use}_per_h"] = float(f"{60 * loss.sum() / riders.sum():.7g}") if loss.any() and riders.any() else None
    penalty = _flexible_penalty(system, service)
    return TimeValues(**values, penalties={} if penalty is None else {"flexible": penalty})


def _flexible_penalty(system: System, service: Service) -> float | None:
    """The fare that would make the better-liked kind of service worth no more than the other, with the same times."""
    if not isinstance(system.markets.keys.transit, dict) and not any(
        "service" in link.names for link in system.markets.links.values()
    ):
        return None

    def worth(kind: str, extra: float = 0.0) -> float:
        offered = {**service, "service": np.full_like(service["service"], kind), "fare": service["fare"] + extra}
        return float(system.travellers @ system.respond(offered).surplus)

    (least, _), (_, liked) = sorted((worth(kind), kind) for kind in ("conventional", "flexible"))
    high = next((fare for fare in (10.0**power for power in range(1, 7)) if worth(liked, fare) <= least), None)
    return high and brentq(lambda extra: worth(liked, extra) - least, 0.0, high, rtol=1e-6) * (
        1 if liked == "conventional" else -1
    )


def _values_to_design_with(stated: TimeValues, implied: TimeValues) -> TimeValues:
    # A stated value of waiting covers transfers too, as it does without a demand model.
    derived = replace(implied, transfer_per_h=None) if stated.wait_per_h else implied
    values = derived.updated(stated)
    if values.wait_per_h is None:
        raise StudyError(
            "The demand model does not see the wait, so it cannot value it. Link a variable to `wait_min` or "
            "`headway_min`, or give `wait_value_per_h` in [service]."
        )
    for name, value in vars(values).items():
        if name.endswith("_per_h") and value is not None and value < 0:
            raise StudyError(
                f"The demand model values {name.removesuffix('_per_h')} time at {value:.3g} an hour: riders would like "
                "more of it. Check the coefficient's sign and [markets.link]."
            )
    return replace(values, ride_per_h=values.ride_per_h or 0.0, walk_per_h=values.walk_per_h or 0.0)


def _question_values(stated: TimeValues, implied: TimeValues, values: TimeValues, service: Service) -> None:
    if implied.transfer_per_h is None and service["transfers"].any():
        warn("No variable is linked to `transfer_min`, so riders and welfare ignore how long a transfer takes.")
    if implied.walk_per_h is None and service["walk_min"].any():
        warn("No variable is linked to `walk_min`, so riders and welfare ignore the walk to a fixed route.")
    if stated.wait_per_h is None and (values.wait_per_h or 0) < (values.ride_per_h or 0) * (1 - 1e-4):
        warn(
            f"The demand model values waiting ({values.wait_per_h:.3g} an hour) below riding "
            f"({values.ride_per_h:.3g}), against the usual finding, so the headways may be too long. "
            "`wait_value_per_h` in [service] overrides it."
        )


def check_money(system: System, service: Service) -> None:
    """A unit more of fare must cost each rider one unit of surplus, or fares would not cancel in the welfare sum."""
    riders, loss = _slope(system, service, "fare")
    ratio = loss.sum() / riders.sum() if riders.any() else 1.0
    if abs(ratio - 1) > 0.02 and (loss.any() or service["fare"].any()):
        warn(
            f"A unit more of fare costs each rider {ratio:.3g} of surplus, not 1, so fares do not cancel in the "
            "welfare sum. Check that `money` is scaled as the utility scales cost, and that the fare is linked."
        )


def _elasticity(system: System, service: Service, names: list[str]) -> float:
    low, high = (
        system.travellers @ system.respond({**service, **{name: service[name] * factor for name in names}}).riders
        for factor in (1 / 1.001, 1.001)
    )
    return float(np.log(high / low) / (2 * np.log(1.001))) if low > 0 else 0.0
