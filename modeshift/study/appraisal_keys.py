"""The keys of [appraisal]."""

from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import located
from modeshift.study.declared import DeclaredKeys, meaning_of, with_parameters_of
from modeshift.study.keys import Text, key
from modeshift.study.loading import Study


@with_parameters_of(Valuation)
class AppraisalKeys(DeclaredKeys):
    """What welfare counts besides travellers' surplus, fares and the operator's cost, and over how long."""

    by: Text = key(Valuation.by, meaning_of(Valuation, "by"))
    weights: dict[str, float] = key({}, meaning_of(Valuation, "weights"))
    car_costs_per_km: dict[str, float] = key({}, meaning_of(Valuation, "car_costs_per_km"))
    bus_costs_per_km: dict[str, float] = key({}, meaning_of(Valuation, "bus_costs_per_km"))


def read_valuation(study: Study) -> Valuation:
    keys = study.section("appraisal", AppraisalKeys)
    with located(study.place("appraisal")):
        return Valuation(**keys.given("by", "weights", "car_costs_per_km", "bus_costs_per_km"), **keys.settings())
