"""kind = "assignment": the equilibrium of cars alone."""

from modeshift.report.services.assignment import AssignmentView
from modeshift.study.declared import with_parameters_of
from modeshift.study.loading import Study
from modeshift.study.services.roads import RoadKeys
from supply import Assignment
from survey_data.cells import Spellings


@with_parameters_of(Assignment, optional=["time_value_per_h"], leave_out=["gap"])
class AssignmentKeys(RoadKeys):
    """The equilibrium of cars alone. It needs `time_value_per_h` if the roads cost money."""

    def problem(self, study: Study) -> Assignment:
        settings = self.settings()
        roads = self.read_roads(study, settings.get("time_value_per_h"), Spellings())
        trips = self.read_trips(study, list(roads.nodes()))
        return Assignment(roads, trips, gap=self.gap, **settings)

    def view(self, study: Study) -> AssignmentView:
        return AssignmentView(self.node_positions(study))
