"""The sections of a solved service: its design, its equilibrium and welfare, and its policies."""

from modeshift.appraisal.front import Appraisal
from modeshift.equilibrium.solution import Equilibrium
from modeshift.errors import warn
from modeshift.report.appraisal import appraisal_section
from modeshift.report.equilibrium import equilibrium_section, welfare_section
from modeshift.report.policies import elastic_policies_section, standalone_policies_section
from modeshift.report.section import Section
from modeshift.report.services.base import Context, ServiceView
from supply import InfeasibleError


def service_sections(appraisal: Appraisal, view: ServiceView, context: Context, *, is_appraised: bool) -> list[Section]:
    """A problem with its own riders gets a section on welfare only if it `is_appraised`."""
    comparison, currency = appraisal.comparison, context.currency
    base = comparison.base
    for name, outcome in comparison.solved.items():
        for message in outcome.optimum.warnings:
            if message not in base.optimum.warnings:
                warn(f"Policy {name!r}: {message}")

    if isinstance(base, Equilibrium):
        design = view.section(base.state.problem, base.optimum, context)
        sections = [design, equilibrium_section(base), welfare_section(base, view, currency)]
        policies_section = elastic_policies_section
    else:
        sections = [view.section(base.problem, base.optimum, context)]
        policies_section = standalone_policies_section
    if comparison.policies:
        sections.append(policies_section(appraisal, view, currency))
    if comparison.solved and (is_appraised or context.elastic_demand):
        sections.append(appraisal_section(appraisal, currency))
    for caution in appraisal.extrapolation:
        warn(caution)
    return sections


def infeasible_sections(error: InfeasibleError, context: Context) -> list[Section]:
    """What stands in their place when the base has no design."""
    sections = [Section("service", "Service design", {"kind": context.kind, "feasible": False}, failure=str(error))]
    if context.elastic_demand:
        sections.append(Section("equilibrium", "Equilibrium", {"converged": False, "status": "infeasible"}))
    return sections
