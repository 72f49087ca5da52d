"""A sweep's cases as tables, findings and charts."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.json_values import plain
from modeshift.report.result import Result
from modeshift.report.section import Chart, Draft, Section

Figures = dict[str, Any]  # one case's row of the table, by column, in the types of JSON

DONE = "done"
NOT_SOLVED = "not solved"  # it ran, but did not converge or is infeasible
FAILED = "failed"  # it ended in an error

# The figures that a summary may show, in order of interest: first these of each policy, and then those of the base.
_POLICY_HEADLINES = (".welfare_change_per_h", ".riders_per_h", ".objective_change")
_BASE_HEADLINES = (
    "welfare.total_per_h",
    "equilibrium.riders_per_h",
    "welfare.subsidy_per_h",
    "service.objective",
    "service.operator_cost_per_h",
    "service.vehicles",
    "choice.loglike",
)
_MAX_HEADLINES = 6
_MAX_SCATTERED_KEYS = 3  # of a Latin hypercube; each has a chart for every headline
_SOLVER_NOISE = 1e-5  # a figure whose range is a smaller share of its size does not really vary


def case_figures(result: Result) -> Figures:
    """One run as a row: its status, every numeric fact, each policy's summary, and the demand model's parameters."""
    figures: Figures = {
        "status": NOT_SOLVED if result.failures else DONE,
        "message": " ".join(result.failures),
        "warnings": len(result.warnings),
    }
    for section in result.sections:
        for name, fact in plain(section.facts).items():
            if isinstance(fact, int | float):
                figures[f"{section.key}.{name}"] = fact
    # Only a study with periods has the first, which is their sum.
    policies = result.tables.get("appraisal.summary", result.tables.get("policies.summary", pd.DataFrame()))
    for policy, summary in plain(policies.to_dict("index")).items():
        figures |= {f"policies.{policy}.{column}": value for column, value in summary.items()}
    parameters = getattr(result.model, "params", pd.Series(dtype=float))
    return figures | {f"parameters.{name}": value for name, value in plain(parameters.to_dict()).items()}


def failed_case(message: str) -> Figures:
    """The row of a run that ended in an error."""
    return {"status": FAILED, "message": message}


def sweep_section(
    cases: Sequence[Mapping[str, Any]], figures: Mapping[int, Figures], *, sampled: bool, resumed: int
) -> Section:
    """Show a sweep.

    Args:
        cases: For each case, the value of each varied key.
        figures: Each case's figures, by its position in `cases`.
        sampled: Whether the cases are a Latin hypercube, and not a grid.
        resumed: How many of them were saved by an earlier run.

    Returns:
        The section "sweep", with the tables "summary" and "cases". It fails if any case is not done.
    """
    varied = list(cases[0])
    rows = []
    for number, case in enumerate(cases):
        rows.append(plain(case) | {name: value for name, value in figures[number].items() if name not in case})
    table = pd.DataFrame(rows).rename_axis("case")
    done = table[table["status"] == DONE]
    headlines = _headlines(done)

    draft = Draft("sweep", "Sweep", {"count": len(table), "done": len(done), "resumed": resumed})
    draft.show("summary", "Cases", table[[*varied, "status", *headlines]], named=True)
    draft.show("cases", "Every figure of every case", table, detail=True, named=True)
    draft.findings.append(f"{len(done):,} of {len(table):,} cases were solved.")
    if len(done) < len(table):
        first = table.drop(done.index).iloc[0]
        draft.failure = f"{len(table) - len(done):,} cases were not solved. Case {first.name}: {first['message']}"
    if "warnings" in done and (warned := int((done["warnings"] > 0).sum())):
        warn(f"{warned:,} cases drew warnings. Run one alone with --set to read them.")

    numeric_keys = [key for key in varied if pd.api.types.is_numeric_dtype(table[key])]
    for name in headlines:
        values = done[name]
        draft.findings.append(
            f"{name} runs from {values.min():,.5g} (case {values.idxmin()}) to {values.max():,.5g} "
            f"(case {values.idxmax()})."
        )
        if sampled:
            draft.charts += [_scatter(done, name, key) for key in numeric_keys[:_MAX_SCATTERED_KEYS]]
        elif numeric_keys:
            draft.charts.append(_grid_chart(done, name, numeric_keys[0], varied))
    return draft.finished()


def _headlines(done: pd.DataFrame) -> list[str]:
    """The figures of most interest, among those that vary from case to case."""
    names = [
        name
        for name in map(str, done.columns)
        if name.startswith("policies.") and not name.startswith("policies.base.") and name.endswith(_POLICY_HEADLINES)
    ]
    names += [name for name in _BASE_HEADLINES if name in done]
    return [name for name in names if _varies(done[name].astype(float))][:_MAX_HEADLINES]


def _varies(values: "pd.Series[float]") -> bool:
    return bool(values.max() - values.min() > _SOLVER_NOISE * values.abs().max())


def _scatter(done: pd.DataFrame, figure: str, key: str) -> Chart:
    return charts.scatter(figure, done[key], done[figure], key, figure)


def _grid_chart(done: pd.DataFrame, figure: str, key: str, varied: list[str]) -> Chart:
    """A figure against one key, with a line for each combination of the other keys if there are colours enough."""
    other_keys = done[[name for name in varied if name != key]].astype(str)
    combinations = done.groupby([", ".join(values) for values in other_keys.to_numpy().tolist()], sort=False)
    if combinations.ngroups > len(charts.COLOURS):
        return _scatter(done, figure, key)
    series = {str(label): rows.set_index(key)[figure].sort_index() for label, rows in combinations}
    return charts.lines(figure, series, key, figure)
