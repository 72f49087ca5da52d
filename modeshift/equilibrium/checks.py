"""What can make the join of demand and service mislead. The base is checked, and so is each policy."""

import numpy as np

from modeshift.equilibrium.coupling import Coupling, Ridership
from modeshift.equilibrium.implied import surplus_lost_per_rider
from modeshift.equilibrium.links import LevelOfService
from modeshift.equilibrium.payments import money_variables
from modeshift.errors import StudyError
from survey_data import Table
from survey_data.errors import listing
from survey_data.expressions import Expression

_MONEY_TOLERANCE = 0.02
_FARE_STEP = 1e-3  # of the highest fare
_ALL_RIDE = 1 - 1e-9  # a share
_ROUNDING = 1e-9


def join_cautions(coupling: Coupling, service: LevelOfService) -> list[str]:
    """Where times or money do not pass between the two sides as they should, at this level of service."""
    ridership = coupling.ridership(service)
    if not ridership.total:
        return []
    cautions = []
    if service["transfers"].any() and not surplus_lost_per_rider(coupling, service, {"transfer_min": 1.0}):
        cautions.append(
            "No variable is linked to `transfer_min`, so riders and welfare ignore how long a transfer takes."
        )
    if service["walk_min"].any() and not surplus_lost_per_rider(coupling, service, {"walk_min": 1.0}):
        cautions.append("No variable is linked to `walk_min`, so riders and welfare ignore the walk to a fixed route.")
    if not ridership.response.others and (ridership.response.riders >= _ALL_RIDE).any():
        cautions.append(
            "In some markets the demand function would have more riders than there are travellers, so all of them "
            "ride. It is being used far from its data: keep the changes smaller, or use a choice model."
        )
    return [*cautions, *_money_cautions(coupling, ridership), *_payment_cautions(coupling)]


def _money_cautions(coupling: Coupling, ridership: Ridership) -> list[str]:
    """A unit more that a rider pays must cost one unit of surplus, or fares would not cancel in the welfare sum."""
    if not coupling.payments.prices.is_linear:
        return []  # the line integral values money by the model's own slope
    fares = ridership.service["fare"]
    dearer = coupling.ridership({**ridership.service, "fare": fares + _FARE_STEP * (fares.max() or 1.0)})
    more_paid = (ridership.by_row + dearer.by_row) / 2 * (dearer.paid - ridership.paid)
    lost = coupling.travellers * (ridership.response.surplus - dearer.response.surplus)
    if not more_paid.any() or not (lost.any() or ridership.paid.any()):  # fares play no part
        return []
    if np.abs(lost - more_paid).sum() <= _MONEY_TOLERANCE * more_paid.sum():
        return []
    ratio = lost.sum() / more_paid.sum()
    found = (
        f"each rider {ratio:.3g} of surplus, not 1"
        if abs(ratio - 1) > _MONEY_TOLERANCE
        else "some riders more than 1 of surplus and others less"
    )
    return [
        f"A unit more of fare costs {found}, so fares do not cancel in the welfare sum. Check that `money` is scaled "
        "as the utility scales cost, and that the fare is linked."
    ]


def _payment_cautions(coupling: Coupling) -> list[str]:
    """Say what was inferred of revenue, where the links and utilities could be read another way."""
    payments, cautions = coupling.payments, []
    if payments.other_costs:
        cautions.append(
            f"The link of {listing(payments.other_costs)} adds a cost to the fare, which is counted as nobody's "
            "revenue. If riders pay it to the operator, put it in the markets' `fare`."
        )
    share_paid = np.atleast_1d(payments.share_paid)
    if ((share_paid > 0) & (share_paid < 1)).any():
        cautions.append(
            "For some rows the utility counts only a part of the fare, which is taken to be a concession that lowers "
            "revenue. If they pay in full, and only mind it less, put that interaction in `money` too."
        )
    if payments.prices.is_unit_assumed:
        cautions.append(
            f"The link multiplies the fare by {payments.prices.unit:g}, which is taken for a change of unit, so riders "
            "pay the fare in full. If it is a discount, put it in the markets' `fare`."
        )
    slopes = payments.common_slopes
    if slopes is not None and slopes.any() and not np.allclose(slopes[slopes > 0], slopes.max(), rtol=_MONEY_TOLERANCE):
        cautions.append(
            "Some rows mind the same fare less than others, and are taken to pay it in full. If that is a concession, "
            "put it in the markets' `fare` instead."
        )
    return cautions


def opening_cautions(base: Coupling, policy: Coupling) -> list[str]:
    """A route that a policy opens, and that no market names, costs money and carries nobody."""
    known = {*base.problem.places, *(place for market in policy.rows.markets for place in market)}
    unnamed = [place for place in policy.problem.places if place not in known]
    return [f"No market starts or ends at {listing(unnamed)}, so nobody rides it. Add its rows."] if unnamed else []


def policy_cautions(base: Coupling, before: Ridership, policy: Coupling, after: Ridership) -> list[str]:
    """Where the money that a policy moves may not be counted on both sides. Raises `StudyError` where it cannot be."""
    if policy.markets is base.markets:
        return []
    _check_curve_is_kept(base, policy)
    for mode, charge in policy.markets.charge_expressions.items():
        is_new = mode not in base.markets.charges and charge.names and all(map(before.inputs.has, charge.names))
        if is_new and _is_paid_in_base(charge, base, before):
            raise StudyError(f"Travellers by {mode!r} pay this charge in the base too. Give the base those `charges`.")

    # The policy's markets under the base's service and prices, so that only its other changes show.
    service = {**after.service, **before.service}
    prices = {name: before.inputs.numbers_or_nan(name) for name in base.payments.prices.variables}
    inputs = policy.model_inputs(service).with_columns(prices)
    return [*_charge_cautions(base, before, policy, inputs), *_other_money_cautions(before, policy, inputs)]


def _check_curve_is_kept(base: Coupling, policy: Coupling) -> None:
    """A concession inside a curve cannot be told from a change of taste, so its cost to the operator is unknown."""
    old, new = base.payments.common_slopes, policy.payments.common_slopes
    if old is not None and new is not None and not np.allclose(old, new, rtol=_MONEY_TOLERANCE):
        raise StudyError(
            "The policy changes how the fare enters a utility that is not linear in it, so what riders pay cannot be "
            'worked out. State a concession in the markets\' `fare`, as in fare = "fare * (1 - has_pass)".'
        )


def _charge_cautions(base: Coupling, before: Ridership, policy: Coupling, inputs: Table) -> list[str]:
    """A charge must cost travellers between its rise times those who pay it before, and times those who do after."""
    old, new = base.markets.charges_by_mode(before.inputs), policy.markets.charges_by_mode(inputs)
    rises = {mode: np.subtract(new.get(mode, 0.0), old.get(mode, 0.0)) for mode in old | new}
    was, now = before.response, policy.demand.respond(inputs, base.shifts(before.service))
    if not any(rise.any() for rise in rises.values()):
        if not new and (now.other_surplus < was.other_surplus - _ROUNDING * np.abs(was.other_surplus)).any():
            return [
                "It makes another mode worse, which is counted as a loss. If that is a toll or a parking charge, name "
                "it in the markets' `charges`, so that it counts as public income too."
            ]
        return []
    if not policy.payments.prices.is_linear:
        return []  # the line integral counts a charge as it is
    loss = float(policy.travellers @ (was.surplus + was.other_surplus - now.surplus - now.other_surplus))
    yields = [
        sum(float(policy.travellers @ (shares.others[mode] * rises[mode])) for mode in rises) for shares in (was, now)
    ]
    margin = _MONEY_TOLERANCE * max(map(abs, yields))
    if min(yields) - margin <= loss <= max(yields) + margin:
        return []
    return [
        f"Its `charges` raise {yields[1]:,.4g} an hour, but its changes to the utilities cost travellers {loss:,.4g}. "
        "Unless it changes something else too, the difference comes from nowhere: give the charge in money for each "
        "traveller, as the utility has it."
    ]


def _other_money_cautions(before: Ridership, policy: Coupling, inputs: Table) -> list[str]:
    if not policy.payments.prices.is_linear:
        return []
    changed = [
        name
        for name in policy.demand.variables
        if inputs.has(name)
        and before.inputs.has(name)
        and name not in policy.payments.prices.variables
        and np.nan_to_num(inputs.numbers_or_nan(name) - before.inputs.numbers_or_nan(name)).any()
    ]
    unserved = np.isinf(before.service["wait_min"]).any()  # whose stand-in figures differ for no reason
    if unserved or not (found := money_variables(policy.demand, inputs, changed, before.service["fare"])):
        return []
    return [
        f"It changes {listing(found)}, which is money to riders, but is counted as nobody's revenue or cost. If the "
        "operator pays or gets it, put it in the markets' `fare`."
    ]


def _is_paid_in_base(charge: Expression, base: Coupling, before: Ridership) -> bool:
    """Whether a charge is a variable of the model that is above 0 already. Its whole yield would count as new."""
    return all(name in base.demand.variables for name in charge.names) and bool(charge.evaluate(before.inputs).any())


def check_unserved(coupling: Coupling, service: LevelOfService) -> None:
    """An unserved market has no level of service, so the other modes there cannot be described by one."""
    if coupling.served.all():
        return
    rows, shifts = ~coupling.served[coupling.rows.market_of_row], coupling.shifts(service)
    found = []
    for value in (1.0, 2.0):
        trial = {name: values if name == "service" else np.full(len(values), value) for name, values in service.items()}
        inputs = coupling.model_inputs(trial)
        response = coupling.demand.respond(inputs, shifts)
        car_km = coupling.markets.car_km(inputs, response)
        figures = [response.other_surplus, *coupling.markets.charges_by_mode(inputs).values()]
        found.append(np.array(figures if car_km is None else [*figures, car_km])[:, rows])
    if not np.allclose(found[0], found[1], rtol=_ROUNDING, atol=0):
        market = coupling.rows.markets[int(np.argmin(coupling.served))]
        raise StudyError(
            f"The market {market} is not served, yet another mode's utility, charge or distance there is taken from "
            "the level of service. Give that as a column of the markets."
        )
