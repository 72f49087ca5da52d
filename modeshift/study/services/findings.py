"""What every kind of service says of a design's cost and proof."""

from typing import Any

from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.wording import heading, money
from modeshift.study.loading import Study
from supply import Evaluation, Optimum


def subject(study: Study) -> str:
    """With policies, nobody must take the base's design for the best policy's."""
    return "The base design" if study.top.policies else "The design"


def joint_cost(optimum: Optimum[Any], study: Study, period: str = "an hour") -> str:
    return f"costs operator and riders together {money(optimum.objective, study.top.currency)} {period}"


def proof(optimum: Optimum[Any], study: Study, period: str = "an hour") -> str:
    """A sentence on how far from the best a design can be."""
    limits = "the base's own limits" if study.top.policies else "the limits of the search"
    if optimum.gap is None or optimum.bound is None:
        return "No claim is made that it is the best."
    if optimum.proven:
        return f"It is proven the best within {limits}, to 0.01% or closer."
    room = money(abs(optimum.objective - optimum.bound), study.top.currency)
    return f"No design within {limits} can be better by more than {optimum.gap:.2%} ({room} {period})."


def against(base: tuple[str, Evaluation[Any]] | None, optimum: Optimum[Any], study: Study) -> str:
    """The end of a sentence that sets a design's cost against that of today's or an untimed service."""
    if base is None:
        return ""
    saving = base[1].objective - optimum.objective
    name = {"today": "today's service"}.get(base[0], "the best untimed service")
    return (
        f", {money(abs(saving), study.top.currency)} ({abs(saving) / base[1].objective:.1%}) "
        f"{'less' if saving >= 0 else 'more'} than "
        f"{name}{' would for the same riders' if study.has('markets') else ''}"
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
        "costs", "Cost by component", costs, "Riders' time is counted in money beside the operator's cost.", keyed=True
    )
    drawn = costs.drop(index="ride", columns=change, errors="ignore").rename(index=heading)
    names = ["this design", base[0].replace("_", " ")] if base else ["this design"]
    if len(drawn):
        draft.charts.append(
            charts.bars(
                "Cost by component" + ", riding aside" * ("ride" in costs.index), drawn.set_axis(names, axis=1), unit
            )
        )
