"""Running a study: every section is read and checked before anything is solved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from modeshift.errors import StudyError, gathered_warnings, pass_on
from modeshift.report.result import Result
from modeshift.report.section import Draft, Section
from modeshift.study.advice import advising_on_keys
from modeshift.study.choice import ChoicePlan
from modeshift.study.experiment import make_design, make_rehearsal
from modeshift.study.loading import Study, StudySource
from modeshift.version import __version__
from modeshift.workers import running_on
from survey_data import Table

if TYPE_CHECKING:
    from modeshift.study.ridership import RidershipPlan
    from modeshift.study.service_plan import ServicePlan

Progress = Callable[[str], None]

_NEEDS = {
    "survey": ("choice",),
    "compare": ("survey",),
    "markets": ("service",),
    "equilibrium": ("markets",),
    "appraisal": ("markets",),
    "policies": ("service",),
    "uncertainty": ("markets", "policies"),
}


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
        study: A TOML file, or the same keys as a dictionary. Wherever a table's file is named, a data frame will do.
        overrides: Keys to replace, such as ``{"service.fare": 2}``.
        workers: Processes on this machine for draws. `scheduler` is the address of a Dask cluster instead.
        progress: Called with a few words at each step.

    Raises:
        InputError: The study or its data cannot be used. What fails to converge, or is infeasible, is not an error:
            see the result's `failures`.
    """
    with gathered_warnings() as messages:
        loaded = Study.load(study, overrides)
    with running_on(workers, scheduler):
        return run_study(loaded, progress or (lambda _: None), messages)


def run_study(loaded: Study, report: Progress, earlier_warnings: Sequence[str] = ()) -> Result:
    with gathered_warnings() as messages, advising_on_keys():
        plan = _Plan.read(loaded, report, rehearse_only=False)
        sections, model, optimum = list(plan.early), None, None
        if plan.choice:
            report("Fitting the choice model")
            model, own = plan.choice.solve()
            sections += own
        found: Any = model
        if plan.ridership:
            report("Fitting the demand function")
            found, section = plan.ridership.solve(model)
            sections.append(section)
        if plan.service:
            optimum, own = plan.service.solve(found, report)
            sections += own
    return finish(loaded, sections, [*earlier_warnings, *messages], model=found, service=optimum)


def check(study: StudySource, overrides: Mapping[str, Any] | None = None) -> Result:
    """Read and check everything, and solve nothing. The result lists the inputs and any warnings."""
    with gathered_warnings() as messages:
        loaded = Study.load(study, overrides)
        check_study(loaded)
    names = [name for name in loaded.content if isinstance(loaded.content[name], Mapping)]
    finding = f"No fault was found in {', '.join(f'[{name}]' for name in names)}. Nothing was solved."
    return finish(loaded, [Section("check", "Check", {"passed": True}, findings=[finding])], messages)


def check_study(study: Study) -> None:
    with advising_on_keys():
        _Plan.read(study, lambda _: None, rehearse_only=True)


@dataclass(frozen=True)
class _Plan:
    early: list[Section]  # a design and its rehearsal, which make the data that the rest reads
    choice: ChoicePlan | None
    ridership: "RidershipPlan | None"
    service: "ServicePlan | None"

    @classmethod
    def read(cls, study: Study, report: Progress, rehearse_only: bool) -> "_Plan":
        """With `rehearse_only`, a design is made just well enough to check what follows it."""
        _check_sections(study)
        early, rehearsed = rehearse_early(study, report, 0 if rehearse_only else None)
        report("Reading the study")
        choice = ChoicePlan.read(study, rehearsed) if study.has("choice") else None
        driver: Any = choice.check() if choice and (rehearse_only or study.has("markets")) else None
        ridership = service = None
        if study.has("ridership"):
            from modeshift.study.ridership import RidershipPlan

            ridership = RidershipPlan.read(study)
            driver = ridership.check() if rehearse_only or study.has("markets") else None
        if study.has("service"):
            from modeshift.study.service_plan import ServicePlan

            service = ServicePlan.read(study)
            if study.has("markets"):
                service.check(driver)
        return cls(early, choice, ridership, service)


def rehearse_early(
    study: Study, report: Progress, rounds: int | None = None
) -> tuple[list[Section], tuple[pd.DataFrame, Table] | None]:
    """The sections of any [design] and [rehearsal], and the simulated export with its design."""
    sections, scenarios = [], None
    if study.has("design"):
        report("Designing the experiment")
        scenarios, section = make_design(study, rounds)
        sections.append(section)
    if not study.has("rehearsal"):
        return sections, None
    rehearsal, design, section = make_rehearsal(study, scenarios)
    return [*sections, section], (rehearsal.export(), design)


def _check_sections(study: Study) -> None:
    top = study.top
    present = {
        name for name in top.model_fields_set if getattr(top, name) not in (None, {}) or name in ("choice", "service")
    }
    if not present & {"choice", "ridership", "service", "design", "rehearsal", *_NEEDS}:
        raise StudyError(f"{study.source} has nothing to run. Add [survey] and [choice], [ridership], or [service].")
    for name, needs in _NEEDS.items():
        if name in present and not present.issuperset(needs):
            raise StudyError(f"{study.source}: [{name}] needs [{min(set(needs) - present)}]. Add it.")
    if "markets" in present:
        drivers = present & {"choice", "ridership"}
        if not drivers or (len(drivers) > 1 and "tangent" not in top.ridership):
            raise StudyError(f"{study.source}: [markets] needs one demand model, either [choice] or [ridership].")


def finish(study: Study, sections: list[Section], messages: list[str], **objects: Any) -> Result:
    """Add the record of inputs, and pass the warnings on."""
    top = study.top
    draft = Draft("inputs", "Inputs", {"version": __version__, "seed": str(top.seed)})
    files = pd.DataFrame(
        list(study.inputs.values()), pd.Index(study.inputs, name="file"), ["rows", "sha256"], dtype=object
    )
    draft.show("files", "Files read", files, "The same study, files, version and seed give the same figures.")
    pass_on(messages)
    return Result(
        top.title, [*sections, draft.finished()], messages, top.description, top.currency, top.seed, study.text,
        study.overrides, **objects,
    )  # fmt: skip
