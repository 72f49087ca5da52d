"""What must hold of welfare for every family of demand with every kind of service."""

import copy
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

from modeshift import Policy, System, appraise
from modeshift.appraisal.comparison import Comparison
from modeshift.equilibrium.coupling import gains_by_row
from modeshift.study.cases import Cases
from modeshift.study.loading import Study
from tests.modeshift.studies import run
from tests.modeshift.test_pairings import FAMILIES, FUNCTIONS, SERVICES, paired

MODELS = [*FAMILIES, *FUNCTIONS, "log cost", "box-cox"]
CURVED = {"log cost": "3 * b_cost * log({} + 1)", "box-cox": "2 * b_cost * boxcox({} + 1, 0.4)"}
every_case = pytest.mark.parametrize(("model", "kind"), list(product(MODELS, SERVICES)))
pytestmark = pytest.mark.filterwarnings("ignore::modeshift.StudyWarning")

# Few designs, so that each case is quick.
LIMITS = {
    "timed-transfer": {"operation": "uncoordinated"},
    "rail-feeder": {"operation": "uncoordinated"},
    "service-type": {"operation": "uncoordinated", "max_zones": 2},
    "welfare-design": {"operation": "uncoordinated", "max_zones": 2, "max_headway_min": 20},
    "intercity": {},
}


def stated(model, kind, currency=1.0):
    """A study whose every amount of money is multiplied by `currency`."""
    study = copy.deepcopy(paired("multinomial" if model in CURVED else model, kind))
    study["service"] |= LIMITS[kind]
    study["service"] = {
        name: currency * value if "cost_per" in name or name == "fare" else value
        for name, value in study["service"].items()
    }
    if kind == "welfare-design":
        study["service"]["max_fare"] = 10 * currency
    study["policies"] = {"cheaper": {"service": {"fare": 1.5 * currency}}, "same": {"markets": {"growth": 1.0}}}
    study["appraisal"] = {"cost_of_public_funds": 0.2, "external_saving_per_rider": 0.3 * currency}
    if "ridership" in study:
        slopes = study["ridership"].get("coefficients")
        if slopes:
            slopes["fare"] /= currency
        return study
    fare = f"fare / {currency}"
    utilities = study["choice"]["alternatives"]
    utilities["bus"] = utilities["bus"].replace("b_cost * fare", CURVED.get(model, "b_cost * {}").format(fare))
    study["markets"]["money"] = f"b_cost / {currency}"
    return study


def changes(study):
    return run(study).tables["policies.changes"]


@cache
def solved(model, kind):
    return run(stated(model, kind))


@every_case
def test_an_empty_policy_gains_nothing_and_the_parts_add_up(model, kind):
    tables = solved(model, kind).tables
    change = tables["policies.changes"]
    assert change.loc["same"].to_numpy() == pytest.approx(0, abs=2e-2)
    gains = change["consumer_surplus_per_h"] + change["revenue_per_h"]
    costs = change["operator_cost_per_h"] + change["external_cost_per_h"] + change["public_funds_cost_per_h"]
    assert change["total_per_h"].to_numpy() == pytest.approx(gains - costs, abs=1e-8)
    for name in ("appraisal.markets", "appraisal.segments"):
        assert tables[name].sum().to_numpy() == pytest.approx(change["consumer_surplus_per_h"], abs=1e-8)


@every_case
def test_the_currency_changes_nothing(model, kind):
    ours, theirs = solved(model, kind).tables["policies.changes"], changes(stated(model, kind, 1000.0))
    assert theirs["riders_per_h"]["cheaper"] == pytest.approx(ours["riders_per_h"]["cheaper"], rel=1e-3)
    assert theirs["total_per_h"]["cheaper"] == pytest.approx(1000 * ours["total_per_h"]["cheaper"], rel=1e-3)


@every_case
def test_the_order_of_rows_and_splitting_them_change_nothing(model, kind):
    study = stated(model, kind)
    rows = study["markets"]["file"]
    parts = [
        rows.assign(
            part=part, travellers_per_h=share * rows["travellers_per_h"], riders_per_h=share * rows["riders_per_h"]
        )
        for part, share in (("a", 0.3), ("b", 0.7))
    ]
    split = pd.concat(parts, ignore_index=True)
    study["markets"] |= {"file": split.sample(frac=1, random_state=1), "calibrate": "row"}
    study["policies"] = {
        "cheaper": study["policies"]["cheaper"] | {"markets": {"file": split.sample(frac=1, random_state=2)}}
    }
    expected = solved(model, kind).tables["policies.changes"].loc["cheaper"]
    assert changes(study).loc["cheaper"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-3, abs=2e-2)


def options(model, kind):
    result = solved(model, kind)
    return Cases.read(Study.load(stated(model, kind))).options(result.model)


@every_case
def test_the_way_back_is_the_opposite(model, kind):
    cases = options(model, kind)
    there = appraise(cases.base, {"cheaper": cases.policies["cheaper"]})
    start, end = there.equilibria.values()
    back = Comparison(end, {"back": start}, {"back": Policy()}, cases.valuation).changes.loc["back"]
    assert back.to_numpy() == pytest.approx(-there.changes.loc["cheaper"].to_numpy(), rel=1e-5, abs=1e-6)


@every_case
def test_a_fare_change_is_worth_between_its_size_times_the_riders_before_and_after(model, kind):
    base = options(model, kind).base
    assert isinstance(base, System)
    coupling, before = base.calibrate().coupling, base.calibrate().base.level_of_service
    for factor in (0.4, 1.7):  # the service is held, so that the fare is all that changes
        old, new = coupling.ridership(before), coupling.ridership({**before, "fare": factor * before["fare"]})
        gain = gains_by_row(coupling, old, coupling, new).from_transit
        limits = np.sort([old.by_row * (old.paid - new.paid), new.by_row * (old.paid - new.paid)], axis=0)
        assert (limits[0] <= gain).all() and (gain <= limits[1]).all()
        assert (limits[0] < limits[1]).all()
