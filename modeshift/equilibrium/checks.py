"""What can make the join of demand and service mislead. The base is checked, and so is each policy."""

import numpy as np

from modeshift.equilibrium.coupling import Coupling, Ridership
from modeshift.equilibrium.implied import surplus_lost_per_rider
from modeshift.equilibrium.links import LevelOfService
from modeshift.errors import StudyError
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
    return cautions


def policy_cautions(base: Coupling, before: Ridership, policy: Coupling, after: Ridership) -> list[str]:
    """Where a policy's charges on other modes do not match what it does to their travellers."""
    charges = [coupling.markets.charges_by_mode(state.inputs) for coupling, state in ((base, before), (policy, after))]
    for mode, charge in policy.markets.charge_expressions.items():
        is_new = mode not in charges[0] and charge.names and all(map(before.inputs.has, charge.names))
        if is_new and _is_paid_in_base(charge, base, before):
            raise StudyError(f"Travellers by {mode!r} pay this charge in the base too. Give the base those `charges`.")
    is_charged_anew = any(
        np.any(charges[1].get(mode, 0.0) != charges[0].get(mode, 0.0)) for mode in charges[0] | charges[1]
    )
    felt = after.response.other_surplus - before.response.other_surplus
    noise = _ROUNDING * np.abs(before.response.other_surplus)
    if is_charged_anew and (np.abs(felt) <= noise).all():
        return ["It changes `charges`, but no utility, so the money comes from nowhere. Link it to that mode's cost."]
    if (felt < -noise).any() and not charges[1]:
        return [
            "It makes another mode worse, which is counted as a loss. If that is a toll or a parking charge, name it "
            "in the markets' `charges`, so that it counts as public income too."
        ]
    return []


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
