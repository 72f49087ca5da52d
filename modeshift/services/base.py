"""What every kind of service has."""

from typing import Any

from modeshift.errors import StudyError, warn
from modeshift.results import charts
from modeshift.results.section import Chart, Draft, Section
from modeshift.results.wording import heading, joined, money
from modeshift.study.columns import Columns
from modeshift.study.keys import FileKeys, ReadKeys, Texts, key
from modeshift.study.loading import Study
from supply import Evaluation, Optimum, Problem, TimeValues

# Only for a first design, from which the demand model's own values of time are worked out.
_PLACEHOLDER_VALUES = {"wait": 12.0, "ride": 6.0, "access": 12.0}


class ServiceKeys(ReadKeys):
    """Keys of every kind of service. Those for reading files apply to all its tables."""

    kind: str = key(..., "Which model.")
    service_day_h: float | None = key(None, "The length of a day, for names that end in `_per_day`.")
    time_limit_s: float | None = key(None, "Search until then, and return the best so far.", gt=0)
    assumed: Texts = key([], "Inputs that are placeholders. The report says so.")

    def problem(self, study: Study) -> Problem[Any]:
        """With [markets], riders and any values of time that are not given are filled in later."""
        raise NotImplementedError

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
        draft.facts |= {name: getattr(optimum, name) for name in ("objective", "bound", "gap", "proven")}
        draft.facts |= {"operator_cost_per_h": evaluation.operator_cost_per_h, "vehicles": evaluation.vehicles}
        draft.charts += filter(None, [self.picture(optimum, "The design")])
        self.show(draft, problem, optimum, study)
        if study.top.policies:  # so that nobody takes these for the best policy's
            for words, own in (
                ("The design", "The base design"),
                ("the limits of the search", "the base's own limits"),
            ):
                draft.findings = [finding.replace(words, own) for finding in draft.findings]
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


def proof(optimum: Optimum[Any], currency: str, period: str = "an hour") -> str:
    """A sentence on how far from the best a design can be."""
    if optimum.gap is None or optimum.bound is None:
        return "No claim is made that it is the best."
    if optimum.proven:
        return "It is proven the best within the limits of the search, to 0.01% or closer."
    room = money(abs(optimum.objective - optimum.bound), currency)
    return f"No design within the limits of the search can be better by more than {optimum.gap:.2%} ({room} {period})."


def against(base: tuple[str, Evaluation[Any]] | None, optimum: Optimum[Any], currency: str) -> str:
    """The end of a sentence that sets a design's cost against that of today's or an untimed service."""
    if base is None:
        return ""
    saving, name = (
        base[1].objective - optimum.objective,
        {"today": "today's service"}.get(base[0], "the best untimed service"),
    )
    return (
        f", {money(abs(saving), currency)} ({abs(saving) / base[1].objective:.1%}) {'less' if saving >= 0 else 'more'} "
        f"than {name}"
    )


def show_costs(draft: Draft, optimum: Optimum[Any], base: tuple[str, Evaluation[Any]] | None, unit: str) -> None:
    """The ways to operate, and cost by component against the base."""
    if "operations" in optimum.tables:
        draft.show("operations", "Ways to operate", optimum.tables["operations"], keyed=True)
    costs, change = optimum.costs.to_frame(), str(optimum.costs.name).replace("cost", "change")
    if base:
        costs[f"{base[0]}_{optimum.costs.name}"] = base[1].costs
        costs[change] = optimum.costs - base[1].costs
    costs = costs[(costs.abs() > 1e-9).any(axis=1)]
    draft.show(
        "costs",
        "Cost by component",
        costs,
        "Riders' time is counted in money beside the operator's cost.",
        keyed=True,
    )
    drawn = costs.drop(index="ride", columns=change, errors="ignore").rename(index=heading)
    names = ["this design", base[0].replace("_", " ")] if base else ["this design"]
    if len(drawn):
        draft.charts.append(
            charts.bars(
                "Cost by component" + ", riding aside" * ("ride" in costs.index), drawn.set_axis(names, axis=1), unit
            )
        )
