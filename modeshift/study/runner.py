"""Running a study: every section is read and checked before anything is solved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from modeshift.errors import StudyError, gathered_warnings, pass_on
from modeshift.report.inputs import check_section, inputs_section
from modeshift.report.result import Result
from modeshift.report.section import Section
from modeshift.study.advice import advising_on_keys
from modeshift.study.choice import ChoicePlan
from modeshift.study.experiment import make_design, make_rehearsal
from modeshift.study.loading import Study, StudySource
from modeshift.workers import running_on
from survey_data import Table

if TYPE_CHECKING:  # these two are imported only by a study that has their sections, to start quickly
    from modeshift.study.ridership import RidershipPlan
    from modeshift.study.service_plan import ServicePlan

Progress = Callable[[str], None]

# By section, the others that it cannot run without.
_NEEDS = {
    "survey": ("choice",),
    "compare": ("survey",),
    "markets": ("service",),
    "equilibrium": ("markets",),
    "appraisal": ("service",),
    "policies": ("service",),
    "periods": ("service",),
    "uncertainty": ("service", "policies"),
}
_RUN_ALONE = ("choice", "ridership", "service", "design", "rehearsal")


def run(
    study: StudySource,
    overrides: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run every section that a study has.

    Args:
        study: A TOML file, a folder that holds study.toml, or the same keys as a dictionary. Wherever a table's file
            is named, a data frame will do.
        overrides: Keys to replace, such as ``{"service.fare": 2}``.
        workers: The number of processes on this machine that solve draws.
        scheduler: The address of a Dask cluster to solve them instead.
        progress: Called with a few words at each step.

    Returns:
        The findings, tables and charts of every section. Its warnings are also issued, each as a `StudyWarning`.

    Raises:
        InputError: The study or its data cannot be used. What fails to converge, or is infeasible, is not an error:
            see the result's `failures`.

    Example:
        >>> route = {"route": ["Main"], "round_trip_min": 60, "vehicle_cost_per_h": 40, "riders_per_h": 60}
        >>> service = {"kind": "timed-transfer", "routes": pd.DataFrame(route), "operation": "uncoordinated"}
        >>> result = run({"service": service | {"wait_value_per_h": 12, "ride_value_per_h": 6}})
        >>> result.tables["service.routes"]["headway_min"].round(1).to_dict()
        {'Main': 20.0}
    """
    with gathered_warnings() as messages:
        loaded = Study.load(study, overrides)
    with running_on(workers, scheduler):
        return run_study(loaded, progress or (lambda _: None), messages)


def run_study(study: Study, progress: Progress, earlier_warnings: Sequence[str] = ()) -> Result:
    with gathered_warnings() as messages, advising_on_keys():
        plan = _Plan.read(study, progress, check_only=False)
        sections = list(plan.experiment_sections)
        model: Any = None
        optimum = None
        if plan.choice:
            progress("Fitting the choice model")
            model, choice_sections = plan.choice.solve()
            sections += choice_sections
        if plan.ridership:
            progress("Fitting the demand function")
            model, ridership_section = plan.ridership.solve(model)
            sections.append(ridership_section)
        if plan.service:
            optimum, service_sections = plan.service.solve(model, progress)
            sections += service_sections
    return finish(study, sections, [*earlier_warnings, *messages], model=model, service=optimum)


def check(study: StudySource, overrides: Mapping[str, Any] | None = None) -> Result:
    """Read and check a study and all its tables, and solve nothing.

    Args:
        study: A TOML file, a folder that holds study.toml, or the same keys as a dictionary.
        overrides: Keys to replace, such as ``{"service.fare": 2}``.

    Returns:
        A result that lists the files read, and any warnings.

    Raises:
        InputError: The study or its data cannot be used.
    """
    with gathered_warnings() as messages:
        loaded = Study.load(study, overrides)
        check_study(loaded)
    checked = [name for name, content in loaded.content.items() if isinstance(content, Mapping)]
    return finish(loaded, [check_section(checked)], messages)


def check_study(study: Study) -> None:
    with advising_on_keys():
        _Plan.read(study, lambda _: None, check_only=True)


@dataclass(frozen=True)
class _Plan:
    """Every section, read and checked."""

    experiment_sections: list[Section]  # a design and its rehearsal have run already, as they make the survey's data
    choice: ChoicePlan | None
    ridership: "RidershipPlan | None"
    service: "ServicePlan | None"

    @classmethod
    def read(cls, study: Study, progress: Progress, check_only: bool) -> "_Plan":
        """With `check_only`, an experiment is designed just well enough to check what follows it."""
        _check_sections(study)
        experiment_sections, rehearsed = rehearse_early(study, progress, 0 if check_only else None)
        progress("Reading the study")
        # A model is checked now if no fit will follow, or if the markets must be checked against it before the fit.
        needs_stand_in = check_only or study.has("markets")
        choice, ridership, service = None, None, None
        stand_in: Any = None
        if study.has("choice"):
            choice = ChoicePlan.read(study, rehearsed)
            stand_in = choice.check() if needs_stand_in else None
        if study.has("ridership"):
            from modeshift.study.ridership import RidershipPlan

            ridership = RidershipPlan.read(study)
            stand_in = ridership.check() if needs_stand_in else None
        if study.has("service"):
            from modeshift.study.service_plan import ServicePlan

            service = ServicePlan.read(study)
            if study.has("markets"):
                service.check(stand_in)
        return cls(experiment_sections, choice, ridership, service)


def rehearse_early(
    study: Study, progress: Progress, rounds: int | None = None
) -> tuple[list[Section], tuple[pd.DataFrame, Table] | None]:
    """The sections of any [design] and [rehearsal], and the simulated export with its design."""
    sections, scenarios = [], None
    if study.has("design"):
        progress("Designing the experiment")
        scenarios, section = make_design(study, rounds)
        sections.append(section)
    if not study.has("rehearsal"):
        return sections, None
    rehearsal, design, section = make_rehearsal(study, scenarios)
    return [*sections, section], (rehearsal.export(), design)


def _check_sections(study: Study) -> None:
    top = study.top
    # An empty [choice] or [service] counts, so that its own schema says what it lacks.
    present = {
        name for name in top.model_fields_set if getattr(top, name) not in (None, {}) or name in ("choice", "service")
    }
    if present.isdisjoint({*_RUN_ALONE, *_NEEDS}):
        raise StudyError(f"{study.source} has nothing to run. Add [survey] and [choice], [ridership], or [service].")
    for name, needs in _NEEDS.items():
        if name in present and not present.issuperset(needs):
            raise StudyError(f"{study.source}: [{name}] needs [{min(set(needs) - present)}]. Add it.")
    if "markets" in present:
        models = present & {"choice", "ridership"}
        if not models or (len(models) > 1 and "tangent" not in top.ridership):
            raise StudyError(f"{study.source}: [markets] needs one demand model, either [choice] or [ridership].")


def finish(
    study: Study, sections: list[Section], messages: list[str], *, model: Any = None, service: Any = None
) -> Result:
    """Add the record of inputs, and pass the warnings on."""
    top = study.top
    pass_on(messages)
    read = [study.locate(name) for name, record in study.inputs.items() if record.sha256]
    if study.text is not None:
        read.append(Path(study.source))
    return Result(
        title=top.title,
        sections=[*sections, inputs_section(study.inputs, top.seed)],
        warnings=messages,
        description=top.description,
        currency=top.currency,
        seed=top.seed,
        study_text=study.text,
        overrides=study.overrides,
        model=model,
        service=service,
        _inputs=[path.absolute() for path in read],
    )
