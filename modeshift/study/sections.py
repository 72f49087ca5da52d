"""Every section of a study, with the schema of its keys."""

from modeshift.study import choice_keys, experiment
from modeshift.study.appraisal_keys import AppraisalKeys
from modeshift.study.equilibrium_keys import EquilibriumKeys
from modeshift.study.keys import FileKeys, Keys
from modeshift.study.loading import StudyKeys
from modeshift.study.market_keys import GravityKeys, MarketKeys, SampleKeys
from modeshift.study.periods import PolicyCostKeys, WeekPeriodKeys
from modeshift.study.ridership import RidershipKeys
from modeshift.study.services import KINDS, schema_of
from modeshift.study.services.base import ServiceKeys
from modeshift.study.services.rows import NamedTableKeys
from modeshift.study.services.service_type import PeriodKeys, ThresholdKeys
from modeshift.study.services.transfers import DelayKeys, SimulationKeys
from modeshift.study.services.transit import BoardingKeys, NewRouteKeys, RouteKeys, ZoneKeys
from modeshift.study.survey import SurveyKeys
from modeshift.study.uncertainty import UncertaintyKeys

SECTIONS: dict[str, type[Keys]] = {
    "Top level": StudyKeys,
    "Any table": FileKeys,
    "[survey]": SurveyKeys,
    "[choice]": choice_keys.ChoiceKeys,
    "[choice.parameters.NAME]": choice_keys.ParameterKeys,
    "[choice.alternatives.NAME]": choice_keys.AlternativeKeys,
    "[choice.categories.NAME]": choice_keys.CategoryKeys,
    "[choice.segments]": choice_keys.SegmentKeys,
    "[choice.validation]": choice_keys.ValidationKeys,
    "[design]": experiment.DesignKeys,
    "[design.attributes.NAME]": experiment.AttributeKeys,
    "[rehearsal]": experiment.RehearsalKeys,
    "[ridership]": RidershipKeys,
    "[service]": ServiceKeys,
    **{f"[service] of kind {kind}": schema_of(kind) for kind in KINDS},
    "A table of routes, regions, stations, terminals or lines": NamedTableKeys,
    "[service.zones]": ZoneKeys,
    "[service.routes.NAME] of a network": RouteKeys,
    "[service.new_routes.NAME] of a network": NewRouteKeys,
    "[service.boardings]": BoardingKeys,
    "[service.delays]": DelayKeys,
    "[service.simulation]": SimulationKeys,
    "[service.periods.NAME]": PeriodKeys,
    "[service.thresholds.NAME]": ThresholdKeys,
    "[markets]": MarketKeys,
    "[markets.gravity]": GravityKeys,
    "[markets.sample]": SampleKeys,
    "[equilibrium]": EquilibriumKeys,
    "[policies.NAME]": PolicyCostKeys,
    "[periods.NAME]": WeekPeriodKeys,
    "[appraisal]": AppraisalKeys,
    "[uncertainty]": UncertaintyKeys,
}
