"""A study run over a grid or a Latin hypercube of any of its keys."""

import hashlib
import json
import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from modeshift.errors import StudyError, gathered_warnings, warn
from modeshift.report import charts
from modeshift.report.result import Result, plain
from modeshift.report.section import Draft
from modeshift.sampling import latin_hypercube as latin_hypercube  # TRANSITIONAL: batches.sweep -> sampling
from modeshift.study import runner
from modeshift.study.advice import advising_on_keys
from modeshift.study.cases import Case
from modeshift.study.loading import Study, StudySource
from modeshift.study.parcel import Parcel
from modeshift.workers import attempted, each_answer, running_on
from survey_data import InputError
from survey_data.files import write_atomically

MAX_CASES = 100_000
_HEADLINES = (
    "welfare.total_per_h",
    "equilibrium.riders_per_h",
    "welfare.subsidy_per_h",
    "service.objective",
    "service.operator_cost_per_h",
    "service.vehicles",
    "choice.loglike",
)

_OF_POLICIES = (".welfare_change_per_h", ".riders_per_h", ".objective_change")
Figures = dict[str, Any]


def _figures(result: Result) -> Figures:
    row: Figures = {
        "status": "not solved" if result.failures else "done",
        "message": " ".join(result.failures),
        "warnings": len(result.warnings),
    }
    for section in result.sections:
        row |= {
            f"{section.key}.{name}": fact
            for name, fact in plain(section.facts).items()
            if isinstance(fact, int | float)
        }
    for name, own in plain(result.tables.get("policies.summary", pd.DataFrame()).to_dict("index")).items():
        row |= {f"policies.{name}.{column}": value for column, value in own.items()}
    parameters = getattr(result.model, "params", pd.Series(dtype=float))
    return row | {f"parameters.{name}": value for name, value in plain(parameters.to_dict()).items()}


def _run_case(job: tuple[int, Parcel, Figures]) -> tuple[int, Figures]:
    number, parcel, case = job

    def work() -> Figures:
        with parcel.opened() as study, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _figures(runner.run_study(study.overridden(case, study.source), lambda _: None))

    answer = attempted(work)
    return number, {"status": "failed", "message": answer} if isinstance(answer, str) else answer


def _saved(path: Path) -> Figures | None:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        return dict(content["figures"]) if content["format_version"] == 1 else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


@advising_on_keys()
def sweep(
    study: StudySource,
    vary: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any] | None = None,
    *,
    samples: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Run a study many times. The result's table ``sweep.cases`` has a row for each run.

    Args:
        vary: By dotted key, the values of a grid; or, with `samples`, the two ends of a Latin hypercube.
        folder: Each finished case is kept in its ``cases``, and is not run again while the inputs are the same.
        workers: Processes on this machine. `scheduler` is the address of a Dask cluster instead.
    """
    loaded, report = Study.load(study, overrides), progress or (lambda _: None)
    count = math.prod(map(len, vary.values())) if samples is None else samples
    if not vary or not 1 <= count <= MAX_CASES:
        raise StudyError(f"A sweep needs a key to vary, and 1 to {MAX_CASES:,} cases; this has {count * bool(vary):,}.")
    cases = (
        latin_hypercube(vary, count, loaded.top.seed)
        if samples
        else [dict(zip(vary, own, strict=True)) for own in product(*vary.values())]
    )
    parcel = Parcel.of(loaded, list(vary.values()))
    stamp = parcel.fingerprint()
    names = [hashlib.sha256(f"{stamp}{Parcel(case, '', {}).fingerprint()}".encode()).hexdigest()[:32] for case in cases]
    paths = [Path(folder, "cases", f"{name}.json") for name in names] if folder else []
    rows = {number: row for number, path in enumerate(paths) if (row := _saved(path))}
    with gathered_warnings() as messages:
        _warn_of_recalibration(_check(loaded, cases), list(vary))
        resumed, jobs = len(rows), [(number, parcel, case) for number, case in enumerate(cases) if number not in rows]
        with running_on(workers, scheduler):
            for number, row in each_answer(_run_case, jobs):
                rows[number] = row
                if paths and row["status"] != "failed":
                    write_atomically(paths[number], json.dumps({"format_version": 1, "figures": row}))
                report(f"{len(rows):,} of {count:,} cases")
        table = pd.DataFrame(
            [plain(case) | {k: v for k, v in rows[n].items() if k not in case} for n, case in enumerate(cases)]
        )
        draft = _section(table.rename_axis("case"), list(vary), bool(samples), resumed)
    return runner.finish(loaded, [draft.finished()], messages)


def _check(study: Study, cases: list[Figures]) -> Study:
    """A sound case. A fault that the first, the middle and the last share is the study's, and ends the sweep."""
    faults = []
    for case in (cases[0], cases[len(cases) // 2], cases[-1]):
        try:
            runner.check_study(own := study.overridden(case, study.source))
        except InputError as error:
            faults.append(error)
        else:
            return own
    raise faults[0]


def _warn_of_recalibration(study: Study, varied: list[str]) -> None:
    own = [name for name in varied if name.startswith("service.")]
    markets = Case.read(study).markets if own and study.has("markets") else None
    if markets and markets.observed is not None and markets.keys.calibrate != "none":
        warn(
            f"Each case takes its {own[0]} for today's, and is calibrated to the same observed riders. To see how "
            f"riders answer a change, vary policies.NAME.{own[0]} instead."
        )


def _varies(values: "pd.Series[float]") -> bool:
    """By more than the solvers' tolerances."""
    return bool(values.max() - values.min() > 1e-5 * values.abs().max())


def _section(table: pd.DataFrame, keys: list[str], sampled: bool, resumed: int) -> Draft:
    done = table[table["status"] == "done"]
    draft = Draft("sweep", "Sweep", {"count": len(table), "done": len(done), "resumed": resumed})
    shown = [name for name in map(str, table) if name.startswith("policies.") and name.endswith(_OF_POLICIES)]
    shown += [name for name in _HEADLINES if name in table]
    shown = [name for name in shown if _varies(done[name].astype(float)) and not name.startswith("policies.base.")][:6]
    draft.show("summary", "Cases", table[[*keys, "status", *shown]], named=True)
    draft.show("cases", "Every figure of every case", table, detail=True, named=True)
    draft.findings.append(f"{len(done):,} of {len(table):,} cases were solved.")
    if len(done) < len(table):
        first = table.drop(done.index).iloc[0]
        draft.failure = f"{len(table) - len(done):,} cases were not solved. Case {first.name}: {first['message']}"
    if "warnings" in done and (warned := int((done["warnings"] > 0).sum())):
        warn(f"{warned:,} cases drew warnings. Run one alone with --set to read them.")
    numeric = [name for name in keys if pd.api.types.is_numeric_dtype(table[name])]
    for name in shown:
        low, high = done[name].min(), done[name].max()
        draft.findings.append(
            f"{name} runs from {low:,.5g} (case {done[name].idxmin()}) to {high:,.5g} (case {done[name].idxmax()})."
        )
        for across in numeric[: 3 if sampled else 1]:
            others = done[[key for key in keys if key != across]].astype(str)
            groups = done.groupby([", ".join(own) for own in others.to_numpy().tolist()], sort=False)
            if sampled or groups.ngroups > len(charts.COLOURS):
                draft.charts.append(charts.scatter(name, done[across], done[name], across, name))
            else:
                draft.charts.append(
                    charts.lines(
                        name, {str(k): own.set_index(across)[name].sort_index() for k, own in groups}, across, name
                    )
                )
    return draft
