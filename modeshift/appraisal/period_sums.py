"""The periods' tables summed into those of the mean hour of the year."""

from collections.abc import Mapping

import pandas as pd

from modeshift.appraisal.comparison import Comparison
from modeshift.appraisal.programme import Solution
from modeshift.equilibrium.system import BASE


def mean_hour(solution: Solution, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables weighted by their periods' hours, less any policy that has no design in one of them.

    A row or a column that a period lacks, such as a market, counts as 0 there. A blank stays blank.
    """
    stacked = pd.concat(tables.values())
    unsolved = solution.programme.policies.keys() - solution.names
    rows, columns = stacked.index.unique(), stacked.columns
    if rows.name == "policy":
        rows = rows.drop(list(unsolved), errors="ignore")
    else:
        columns = columns.drop(list(unsolved), errors="ignore")
    parts = [
        solution.programme.shares[period] * table.reindex(index=rows, columns=columns, fill_value=0.0)
        for period, table in tables.items()
    ]
    return sum(parts[1:], parts[0])


def changes(solution: Solution) -> pd.DataFrame:
    table = mean_hour(solution, {period: each.changes for period, each in _first_year(solution).items()})
    fleets = solution.fleets(0)
    return table.assign(vehicles=fleets[solution.names] - fleets[BASE])


def summary(solution: Solution) -> pd.DataFrame:
    tables = {period: comparison.summary for period, comparison in _first_year(solution).items()}
    summed = ["riders_per_h", "revenue_per_h", "operator_cost_per_h", "subsidy_per_h", "welfare_change_per_h"]
    table = mean_hour(solution, {period: table[summed] for period, table in tables.items()}).loc[
        [BASE, *solution.names]
    ]
    table.insert(1, "vehicles", solution.fleets(0))
    table.insert(2, "mean_fare", table["revenue_per_h"] / table["riders_per_h"])
    table["converged"] = [all(each["converged"][name] for each in tables.values()) for name in table.index]
    return table


def by_period(solution: Solution) -> pd.DataFrame:
    rows = []
    for name in solution.names:
        for period, comparison in _first_year(solution).items():
            hours = solution.programme.shares[period] * (solution.programme.valuation.hours_per_year or 0.0)
            change = comparison.changes.loc[name].to_dict()
            yearly = [hours * change[part] for part in ("riders_per_h", "subsidy_per_h", "total_per_h")]
            rows.append((name, period, hours, change["vehicles"], *yearly))
    columns = ["policy", "period", "hours_per_year", "vehicles", "riders_a_year", "subsidy_a_year", "welfare_a_year"]
    return pd.DataFrame(rows, columns=columns).set_index(["policy", "period"])


def _first_year(solution: Solution) -> dict[str, Comparison]:
    return {period: solution.comparisons[0, period] for period in solution.programme.periods}
