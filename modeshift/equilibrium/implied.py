"""What a demand model implies at one level of service: values of time, penalties and elasticities.

Each is a finite difference through the links, so it holds for any model and in the service's own units.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from demand.markets import TransitChoice
from modeshift.equilibrium.coupling import Coupling
from modeshift.equilibrium.links import LevelOfService
from supply.protocol import TIME_USES, TimeValues
from survey_data.arrays import Floats

TAIL_SHARE = 0.05  # of the draws of a random cost coefficient: those nearest 0

_STEP = 1e-3  # minutes
_FARE_STEP = 1e-6  # of the highest fare
_RELATIVE_STEP = 1.001
_VALUE_DIGITS = 7  # what a finite difference can give; the rest is noise that would move a design
_HIGH_PENALTIES = [10.0**power for power in range(1, 7)]  # money, tried in turn as the end of a bracket


def surplus_lost_per_rider(coupling: Coupling, service: LevelOfService, rises: Mapping[str, float]) -> float | None:
    """The mean rider's loss in money when these columns rise by these amounts. None if nobody rides."""
    worse_service = coupling.changed(service, {name: service[name] + _STEP * rise for name, rise in rises.items()})
    now, worse = coupling.respond(service), coupling.respond(worse_service)
    riders = (coupling.travellers * (now.riders + worse.riders) / 2).sum()
    loss = (coupling.travellers * (now.surplus - worse.surplus) / _STEP).sum()
    return float(loss / riders) if riders else None


def implied_values(coupling: Coupling, service: LevelOfService) -> TimeValues:
    """What an hour of each use of time is worth to the mean rider; None where the model does not see that time."""
    values, money = {}, _surplus_per_unit_of_money(coupling, service)
    for use in TIME_USES:
        if loss := surplus_lost_per_rider(coupling, service, _one_minute_more(use)):
            values[f"{use}_per_h"] = float(f"{60 * loss / money:.{_VALUE_DIGITS}g}")
    return TimeValues(**values, penalties=_penalties(coupling, service))


def _one_minute_more(use: str) -> dict[str, float]:
    """A minute more of waiting is two more of headway, whichever of them the model reads."""
    return {"wait_min": 1.0, "headway_min": 2.0} if use == "wait" else {f"{use}_min": 1.0}


def leading_use(values: TimeValues) -> str | None:
    """The use of time whose value is "the" value of time: riding or, if the model does not see it, the next."""
    return next((use for use in ("ride", "wait", "walk", "transfer") if values.by_use[use]), None)


def value_of_time_by_row(coupling: Coupling, service: LevelOfService, use: str) -> Floats:
    """What an hour of this use is worth to each row's mean rider; NaN where nobody rides or minds it."""
    rises = _one_minute_more(use)
    worse_service = {**service, **{name: service[name] + _STEP * rise for name, rise in rises.items()}}
    now, worse = coupling.respond(service), coupling.respond(worse_service)
    riders, loss = (now.riders + worse.riders) / 2, 60 * (now.surplus - worse.surplus) / _STEP
    values = np.divide(loss, riders, out=np.full(len(riders), np.nan), where=(riders > 0) & (loss > 0))
    return values / _surplus_per_unit_of_money(coupling, service)


def tail_share_of_value(coupling: Coupling, service: LevelOfService, use: str) -> float | None:
    """The share of what riders would pay to save this time that comes from the `TAIL_SHARE` of the draws in use.

    None unless the cost coefficient is random.
    """
    demand = coupling.demand
    if not (isinstance(demand, TransitChoice) and demand.has_random_money):
        return None

    def willingness_to_pay(trim_share: float) -> float:
        trimmed = replace(coupling, demand=replace(demand, trim_share=trim_share))
        riders = float(trimmed.travellers @ trimmed.respond(service).riders)
        return (1 - trim_share) * riders * (surplus_lost_per_rider(trimmed, service, _one_minute_more(use)) or 0.0)

    whole = willingness_to_pay(demand.trim_share)
    return 1 - willingness_to_pay(demand.trim_share + TAIL_SHARE * (1 - demand.trim_share)) / whole if whole else None


def _surplus_per_unit_of_money(coupling: Coupling, service: LevelOfService) -> float:
    """1, unless utility is not linear in money. Time is then valued at the model's own marginal rate."""
    prices = coupling.payments.prices
    if prices.is_linear:
        return 1.0
    step = _FARE_STEP * (float(service["fare"].max()) or 1.0)
    dearer = (
        prices.raised(coupling.model_inputs(service), step)
        if prices.variables
        else coupling.model_inputs(service, step)
    )
    now, worse = coupling.respond(service), coupling.demand.respond(dearer, coupling.shifts(service))
    payers = coupling.travellers * coupling.payments.share_paid
    riders = float(payers @ (now.riders + worse.riders)) / 2
    return float(payers @ (now.surplus - worse.surplus)) / step / riders if riders else 1.0


def _penalties(coupling: Coupling, service: LevelOfService) -> dict[str, float]:
    """By type of service: the difference in fare that makes it worth as much as the first type, times being equal."""
    if not coupling.markets.sees_service_type:
        return {}

    def surplus(service_type: str, extra_fare: float = 0.0) -> float:
        offered = {"service": np.full_like(service["service"], service_type), "fare": service["fare"] + extra_fare}
        return float(coupling.travellers @ coupling.respond({**service, **offered}).surplus)

    def equalising_fare(preferred: str, other: str) -> float | None:
        target = surplus(other)
        high = next((fare for fare in _HIGH_PENALTIES if surplus(preferred, fare) <= target), None)
        if high is None:
            return None
        return brentq(lambda fare: surplus(preferred, fare) - target, 0.0, high, rtol=1e-6)

    # The preferred type is made dearer, since to make the other cheaper could take its fare below 0.
    reference, *others = coupling.problem.service_types
    penalties = {}
    for name in others:
        if surplus(reference) >= surplus(name):
            if (fare := equalising_fare(reference, name)) is not None:
                penalties[name] = fare
        elif (fare := equalising_fare(name, reference)) is not None:
            penalties[name] = -fare
    return penalties


def elasticity(coupling: Coupling, service: LevelOfService, columns: Sequence[str]) -> float:
    """Of all riders, as these columns of the level of service rise together. It is 0 if nobody rides."""

    def riders(factor: float) -> float:
        scaled = {name: service[name] * factor for name in columns}
        return float(coupling.travellers @ coupling.respond(coupling.changed(service, scaled)).riders)

    low, high = riders(1 / _RELATIVE_STEP), riders(_RELATIVE_STEP)
    return float(np.log(high / low) / (2 * np.log(_RELATIVE_STEP))) if low > 0 else 0.0
