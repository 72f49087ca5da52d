"""What the view of every kind of service has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from modeshift.appraisal.comparison import Outcome, Standalone
from modeshift.appraisal.front import Appraisal
from modeshift.errors import warn
from modeshift.report.section import Chart, Draft, Section
from modeshift.report.wording import joined
from supply import Optimum
from supply.welfare import Welfare


def problem_of(case: Outcome) -> Any:
    """The problem that the base or a policy solved, with the riders that it ended with."""
    return case.problem if isinstance(case, Standalone) else case.state.problem


@dataclass(frozen=True)
class Context:
    """What a view must know of the study around a design.

    Attributes:
        kind: The name of the service model.
        currency: The label of money; empty if there is none.
        seed: For anything that the view simulates.
        has_policies: Whether the design is the base of a comparison.
        elastic_demand: Whether the riders come from a demand model.
        assumed: The inputs that are placeholders.
    """

    kind: str
    currency: str
    seed: int
    has_policies: bool
    elastic_demand: bool
    assumed: Sequence[str] = ()

    @property
    def subject(self) -> str:
        """What findings call the design. With policies, nobody must take the base's design for the best policy's."""
        return "The base design" if self.has_policies else "The design"


@dataclass(frozen=True)
class ServiceView:
    """Shows one kind of service. A subclass's fields are its options, such as whether to add a simulation."""

    def show(self, draft: Draft, problem: Any, optimum: Optimum[Any], context: Context) -> None:
        """Add this kind's facts, tables, charts and findings to the section."""
        raise NotImplementedError

    def in_words(self, problem: Any, optimum: Optimum[Any]) -> str:
        """What a design does, to complete the sentence "The design ..."."""
        raise NotImplementedError

    def picture(self, optimum: Optimum[Any], title: str) -> Chart | None:
        """The design at a glance, if this kind has such a chart."""
        return None

    def settings(self, problem: Any) -> dict[str, str]:
        """The choices of method that the section records, such as the accounting."""
        return {}

    def changes(
        self, problem: Any, base: Optimum[Any], policy: Optimum[Any], welfare: Welfare[float]
    ) -> dict[str, float]:
        """What to show of a policy besides its objective, where no demand model drives the service.

        `welfare` is the change in the account, from the appraisal. A view labels it, and does not work it out again.
        It is blank where the riders differ, as when a closed route takes its own away, so the lower cost is no saving.
        """
        riders = policy.evaluation.riders_per_h - base.evaluation.riders_per_h
        return {"riders_per_h": riders, "welfare_per_h": welfare.total}

    def peak_vehicles(self, problem: Any, design: Any) -> int | None:
        """The whole vehicles that a design's timetable takes; None if this kind prints no timetable."""
        return None

    def show_policies(self, draft: Draft, appraisal: Appraisal) -> None:
        """Add whatever else this kind has to say of its policies."""

    def section(self, problem: Any, optimum: Optimum[Any], context: Context) -> Section:
        """The section on the service: what every kind has, and then what `show` adds."""
        evaluation = optimum.evaluation
        facts = {
            "kind": context.kind,
            "feasible": not evaluation.violations,
            "objective_is": str(optimum.costs.name),
            "objective": optimum.objective,
            "bound": optimum.bound,
            "gap": optimum.gap,
            **({"changeable_gap": optimum.changeable_gap} if evaluation.fixed_cost else {}),
            "proven": optimum.proven,
            "operator_cost_per_h": evaluation.operator_cost_per_h,
            "vehicles": evaluation.vehicles,
            **self.settings(problem),
        }
        draft = Draft("service", "Service design", facts)
        if picture := self.picture(optimum, context.subject):
            draft.charts.append(picture)
        self.show(draft, problem, optimum, context)
        for message in optimum.warnings:
            warn(message)
        if context.assumed:
            caution = (
                f"These inputs are assumed, not observed: {joined(list(context.assumed))}. Replace them before "
                "relying on the design."
            )
            draft.findings.insert(0, caution)
            draft.facts["assumed"] = list(context.assumed)
            warn(caution)
        return draft.finished()
