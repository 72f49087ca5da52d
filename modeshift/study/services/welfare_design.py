"""kind = "welfare-design": service and fares for the most welfare within a subsidy."""

from modeshift.errors import StudyError
from modeshift.report.services.welfare_design import FixedDemandView, WelfareDesignView
from modeshift.study.declared import with_parameters_of
from modeshift.study.keys import key
from modeshift.study.loading import Study
from modeshift.study.services.regions import A_PLACE, RegionKeys
from supply import WelfareDesign
from supply.markets import TERMINAL
from supply.protocol import TimeValues
from supply.regions.welfare.fixed_problem import FixedDemandDesign

_SENSITIVITIES = ("wait_sensitivity_per_h", "access_sensitivity_per_h", "ride_sensitivity_per_h", "fare_sensitivity")
# Only for a first design, from which the demand model's values of time are worked out.
_PLACEHOLDER_VALUES = TimeValues(wait_per_h=12.0, ride_per_h=6.0)


@with_parameters_of(WelfareDesign, optional=_SENSITIVITIES)
class WelfareKeys(RegionKeys):
    """Service and fares for the most welfare. The four sensitivities are needed unless [markets] replace them."""

    extra_columns = ("fare",)

    frontier_per_h: list[float] = key([], "Other caps on the subsidy at which to find the most welfare.", max_length=50)

    def problem(self, study: Study) -> WelfareDesign | FixedDemandDesign:
        regions, settings = self.read_regions(study), self.settings()
        if study.has("markets"):
            self._refuse_linear_demand()
            return FixedDemandDesign(regions, {}, **settings, values=_PLACEHOLDER_VALUES)
        if lacking := [name for name in _SENSITIVITIES if name not in settings]:
            raise StudyError(f"`{lacking[0]}` is missing. Give it, or add [markets] so that a demand model does.")
        places = [*(region.name for region in regions), TERMINAL]
        trips = self.among_open_regions(study, self.columns(study, "trips")).flows("travellers_per_h", places, A_PLACE)
        return WelfareDesign(regions, trips, **settings)

    def _refuse_linear_demand(self) -> None:
        given = list(self.given("trips", *_SENSITIVITIES))
        if self.frontier_per_h:
            given.append("frontier_per_h")
        if given:
            raise StudyError(f"`{given[0]}` belongs to the built-in linear demand, which [markets] replace. Remove it.")

    def view(self, study: Study) -> WelfareDesignView | FixedDemandView:
        if study.has("markets"):
            return FixedDemandView()
        return WelfareDesignView(frontier_caps=tuple(sorted(set(self.frontier_per_h))))
