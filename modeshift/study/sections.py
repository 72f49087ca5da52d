"""Every section of a study, with the schema of its keys."""

from modeshift.analyses import choice_keys, experiment
from modeshift.analyses.ridership import RidershipKeys
from modeshift.analyses.survey import SurveyKeys
from modeshift.batches.uncertainty import UncertaintyKeys
from modeshift.equilibrium.loop import EquilibriumKeys
from modeshift.equilibrium.markets import MarketKeys, SampleKeys
from modeshift.equilibrium.system import AppraisalKeys
from modeshift.services import KINDS, schema_of
from modeshift.services.base import ServiceKeys
from modeshift.services.service_type import PeriodKeys, ThresholdKeys
from modeshift.services.transfers import DelayKeys, SimulationKeys
from modeshift.study.keys import FileKeys, Keys
from modeshift.study.loading import StudyKeys

SECTIONS: dict[str, type[Keys]] = {
    "Top level": StudyKeys,
    "Any table": FileKeys,
    "[survey]": SurveyKeys,
    "[choice]": choice_keys.ChoiceKeys,
    "[choice.parameters.NAME]": choice_keys.ParameterKeys,
    "[choice.alternatives.NAME]": choice_keys.AlternativeKeys,
    "[choice.segments]": choice_keys.SegmentKeys,
    "[choice.validation]": choice_keys.ValidationKeys,
    "[design]": experiment.DesignKeys,
    "[design.attributes.NAME]": experiment.AttributeKeys,
    "[rehearsal]": experiment.RehearsalKeys,
    "[ridership]": RidershipKeys,
    "[service]": ServiceKeys,
    **{f"[service] of kind {kind}": schema_of(kind) for kind in KINDS},
    "[service.delays]": DelayKeys,
    "[service.simulation]": SimulationKeys,
    "[service.periods.NAME]": PeriodKeys,
    "[service.thresholds.NAME]": ThresholdKeys,
    "[markets]": MarketKeys,
    "[markets.sample]": SampleKeys,
    "[equilibrium]": EquilibriumKeys,
    "[appraisal]": AppraisalKeys,
    "[uncertainty]": UncertaintyKeys,
}
