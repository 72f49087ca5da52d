"""What every kind of service has."""

from typing import Any, ClassVar

from modeshift.errors import StudyError, warn
from modeshift.formats.columns import Columns
from modeshift.report.section import Chart, Draft, Section
from modeshift.report.services.base import Context, ServiceView
from modeshift.report.wording import joined
from modeshift.study.keys import FileKeys, ReadKeys, Texts, key
from modeshift.study.loading import Study
from modeshift.study.services.findings import subject
from supply import Optimum
from supply.protocol import Problem, TimeValues

# Only for a first design, from which the demand model's own values of time are worked out.
_PLACEHOLDER_VALUES = {"wait": 12.0, "ride": 6.0, "access": 12.0}
_OPERATIONS = {"coordinated": "timed", "untimed": "uncoordinated", "common-headway": "common"}


class ServiceKeys(ReadKeys):
    """Keys of every kind of service. Those for reading files apply to all its tables."""

    parameter_names: ClassVar[tuple[str, ...]] = ()  # set by `with_parameters_of`

    kind: str = key(..., "The service model.")
    service_day_h: float | None = key(None, "The length of a day, for names that end in `_per_day`.")
    time_limit_s: float | None = key(None, "Search until then, and return the best so far.", gt=0)
    assumed: Texts = key([], "Inputs that are placeholders. The report says so.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        synonym = _OPERATIONS.get(str(given.get("operation")))
        return {**given, "operation": synonym} if synonym else given

    def problem(self, study: Study) -> Problem[Any]:
        """With [markets], riders and any values of time that are not given are filled in later."""
        raise NotImplementedError

    def view(self, study: Study) -> ServiceView:
        """What shows this kind's results, with any options that the keys give it."""
        return _LegacyView(self, study)

    def settings(self) -> dict[str, Any]:
        """The problem's arguments that are keys too, and have a value."""
        return self.given(*self.parameter_names)

    # TRANSITIONAL: show, compared, in_words, picture and section go, once every kind has a view.
    def show(self, draft: Draft, problem: Any, optimum: Optimum[Any], study: Study) -> None:
        """Add this kind's tables, charts and findings."""
        raise NotImplementedError

    def with_model(self, problem: Any, model: object, study: Study) -> Any:
        """The problem once the study's demand model is known, for a kind that uses it without [markets]."""
        return problem

    def compared(self, problem: Any, base: Optimum[Any], policy: Optimum[Any]) -> dict[str, float]:
        """What a policy changes besides the objective, in a study with no [markets]."""
        return {}

    def in_words(self, optimum: Optimum[Any]) -> str:
        """What a design does, to complete the sentence "The design ..."."""
        raise NotImplementedError

    def picture(self, optimum: Optimum[Any], title: str) -> Chart | None:
        """The design at a glance."""
        return None

    @property
    def stated_values(self) -> TimeValues:
        uses = {"wait": "wait", "ride": "ride", "transfer": "transfer", "walk": "access"}
        return TimeValues(**{f"{use}_per_h": getattr(self, f"{name}_value_per_h", None) for use, name in uses.items()})

    def time_values(self, study: Study, *uses: str) -> dict[str, Any]:
        """The values of these uses of time, by default waiting and riding, by their keys."""
        placeholders = {f"{use}_value_per_h": _PLACEHOLDER_VALUES[use] for use in uses or ("wait", "ride")}
        given = self.given(*placeholders)
        if not study.has("markets") and (lacking := placeholders.keys() - given.keys()):
            raise StudyError(f"`{max(lacking)}` is missing. Give it, or add [markets] so that the demand model does.")
        return placeholders | given

    def columns(self, study: Study, name: str) -> Columns:
        keys: FileKeys | None = getattr(self, name)
        if keys is None:
            raise StudyError(f"`{name}` is missing. Name its table.")
        return self.table(study, keys, name)

    def table(self, study: Study, keys: FileKeys, name: str) -> Columns:
        return Columns(study.table(keys, name, self), study.day_h)

    def flows(self, study: Study, name: str, places: list[str], what: str) -> dict[tuple[str, str], float]:
        """Riders by origin and destination from an optional table, which [markets] replace."""
        if getattr(self, name) is None:
            return {}
        if study.has("markets"):
            warn(f"`{name}` is ignored, because the riders come from [markets].")
            return {}
        return self.columns(study, name).flows("riders_per_h", places, what)

    def section(self, problem: Problem[Any], optimum: Optimum[Any], study: Study) -> Section:
        evaluation = optimum.evaluation
        draft = Draft("service", "Service design", {"kind": self.kind, "feasible": not evaluation.violations})
        draft.facts["objective_is"] = str(optimum.costs.name)
        draft.facts |= {name: getattr(optimum, name) for name in ("objective", "bound", "gap", "proven")}
        draft.facts |= {"operator_cost_per_h": evaluation.operator_cost_per_h, "vehicles": evaluation.vehicles}
        draft.facts |= {name: getattr(self, name) for name in ("accounting", "method") if hasattr(self, name)}
        draft.charts += filter(None, [self.picture(optimum, subject(study))])
        self.show(draft, problem, optimum, study)
        for message in optimum.warnings:
            warn(message)
        if self.assumed:
            sentence = (
                f"These inputs are assumed, not observed: {joined(self.assumed)}. Replace them before relying on the "
                "design."
            )
            draft.findings.insert(0, sentence)
            draft.facts["assumed"] = self.assumed
            warn(sentence)
        return draft.finished()


class _LegacyView(ServiceView):  # TRANSITIONAL
    def __init__(self, keys: ServiceKeys, study: Study) -> None:
        self.__dict__.update(keys=keys, study=study)

    def section(self, problem: Any, optimum: Optimum[Any], context: Context) -> Section:
        return self.keys.section(problem, optimum, self.study)

    def in_words(self, problem: Any, optimum: Optimum[Any]) -> str:
        return self.keys.in_words(optimum)

    def picture(self, optimum: Optimum[Any], title: str) -> Chart | None:
        return self.keys.picture(optimum, title)

    def changes(self, problem: Any, base: Any, policy: Any, welfare: Any) -> dict[str, float]:
        return self.keys.compared(problem, base, policy)
