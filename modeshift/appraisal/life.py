"""Each policy's costs and benefits year by year, and their present values.

Year 0 is the one that the study describes, and the one to which all is discounted. A policy that takes c years to build
pays its capital in equal parts in years 0 to c - 1, and runs in years c + 1 to c + `years`, each counted at its end.

    net benefit = travellers' gain - external cost - (1 + cost of public funds) * public outlay
    net gain an hour = net present value / discounted hours
    benefit-cost ratio = 1 + net present value / present value of the public outlay

With growth in demand, the service is solved in a few modelled years. Those between are interpolated, linearly in the
number of travellers, which is exact for a design that is held and does not crowd.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from modeshift.appraisal.ratios import benefits_and_costs, incremental_table, outlay, ratio_table
from modeshift.equilibrium.policy import Policy
from modeshift.equilibrium.valuation import Valuation
from survey_data.arrays import Floats, Ints

_LEAST_OUTLAY_PER_H = 1e-6  # below this a policy costs the public nothing, and has no benefit-cost ratio
_NOT_MONEY = ["riders", "fleet", "co2_tonnes"]


@dataclass(frozen=True, eq=False)
class Life:
    """The policies over the years. `Appraisal` documents the tables. Only `net_gains` and `ranking` need no years."""

    flows: Mapping[int, pd.DataFrame]  # by modelled year: the `FLOWS` of the mean hour, and the change in the "fleet"
    policies: Mapping[str, Policy]
    valuation: Valuation

    @property
    def names(self) -> list[str]:
        """The policies that have a design in every period and year."""
        return list(self.flows[0].index)

    @property
    def has_years(self) -> bool:
        return bool(self.valuation.hours_per_year and self.names)

    @property
    def net_gains(self) -> "pd.Series[float]":
        """Each policy's gain an hour, net of all its costs. Policies are ranked by it."""
        if not self.has_years:
            return self._first_gains.rename("net_gain_per_h")
        return (self._present["net_benefit"] / self.valuation.discounted_hours).rename("net_gain_per_h")

    @property
    def ranking(self) -> pd.DataFrame:
        table = self.net_gains.to_frame()
        table["rank"] = _ranks(self.net_gains)
        if self.valuation.weights:
            equity = self.flows[0]["equity"]
            if self.has_years:
                equity = self._present["equity"] / self.valuation.discounted_hours
            table["weighted_net_gain_per_h"] = self.net_gains + equity
            table["weighted_rank"] = _ranks(self.net_gains + equity)
        return table.sort_values("rank", kind="stable").rename_axis("policy")

    @property
    def capital_per_h(self) -> "pd.Series[float]":
        """Capital and renewals less the residual value, with the cost of raising them, over the discounted hours."""
        capital = self._present["capital_cost"] + self._present["renewals"] - self._present["residual_value"]
        return (1 + self.valuation.cost_of_public_funds) * capital / self.valuation.discounted_hours

    @property
    def present_values(self) -> pd.DataFrame:
        first, hours = self.flows[0], self.valuation.hours_per_year or 0.0
        net_present_value, cost = self._present["net_benefit"], outlay(self._present)
        totals = self._years.groupby(level="policy", sort=False).sum()
        columns = {
            "welfare_a_year": hours * self._first_gains,
            "subsidy_a_year": hours * (first["operator_cost"] - first["revenue"]),
            "capital_cost": totals["capital_cost"],
            "net_present_value": net_present_value,
            "benefit_cost_ratio": 1 + net_present_value / cost.where(cost > self._least_cost),
        }
        if self.valuation.counts_co2:
            columns["co2_tonnes"] = totals["co2_tonnes"]
        return pd.DataFrame(columns).rename_axis("policy")

    @property
    def by_year(self) -> pd.DataFrame:
        table = self._years.drop(columns=["equity"] if self.valuation.counts_co2 else ["equity", "co2_tonnes"])
        return table.assign(present_value=table["net_benefit"] * table["discount_factor"]) + 0.0  # no negative zero

    @property
    def ratios(self) -> pd.DataFrame:
        return ratio_table(benefits_and_costs(self._present), self._least_cost)

    @property
    def incremental_ratios(self) -> pd.DataFrame:
        return incremental_table(benefits_and_costs(self._present), self._least_cost)

    @property
    def _least_cost(self) -> float:
        return _LEAST_OUTLAY_PER_H * self.valuation.discounted_hours

    @property
    def _first_gains(self) -> "pd.Series[float]":
        """The gain in welfare in the mean hour of year 0."""
        first = self.flows[0]
        spent = first["operator_cost"] - first["revenue"] - first["charges"]
        return first["travellers"] - first["external_cost"] - (1 + self.valuation.cost_of_public_funds) * spent

    @cached_property
    def _present(self) -> pd.DataFrame:
        """By policy, the present value of each amount. One that is blank in any year stays blank."""
        money = self._years.drop(columns=[*_NOT_MONEY, "discount_factor"]).mul(self._years["discount_factor"], axis=0)
        totals = money.groupby(level="policy", sort=False).sum()
        return totals.mask(money.isna().groupby(level="policy", sort=False).any())

    @cached_property
    def _years(self) -> pd.DataFrame:
        table = pd.concat({name: pd.DataFrame(self._amounts(name)) for name in self.names}, names=["policy", "year"])
        spent = outlay(table)
        table["public_funds_cost"] = self.valuation.cost_of_public_funds * spent
        table["net_benefit"] = table["travellers_gain"] - table["external_cost"] - spent - table["public_funds_cost"]
        table["discount_factor"] = self.valuation.discount_factors(table.index.get_level_values("year").to_numpy())
        return table

    def _amounts(self, name: str) -> dict[str, Floats]:
        """One policy's changes from the base, in each year from 0 to its last."""
        policy, rates = self.policies[name], self.valuation
        built = int(policy.construction_years)
        years = np.arange(built + int(rates.years) + 1)
        runs = (years > built).astype(float)
        ramp = runs.copy()
        ramp[built + 1 :][: len(policy.ramp_up)] = policy.ramp_up[: int(rates.years)]
        hourly = self._interpolated(name, years)
        full = {flow: (rates.hours_per_year or 0.0) * amounts for flow, amounts in hourly.items()}

        def ramped(total: str, from_buses: str) -> Floats:
            """The buses run in full from the first year, while travellers take time to respond."""
            return runs * full[from_buses] + ramp * (full[total] - full[from_buses])

        dearer_time = rates.growth_factors(rates.value_of_time_growth, years) - 1
        dearer_carbon = rates.co2_cost_per_tonne * ((1 + rates.co2_cost_growth) ** years - 1)
        tonnes, fleet = ramped("co2_tonnes", "bus_co2_tonnes"), runs * hourly["fleet"]
        return {
            "riders": ramp * full["riders"],
            "fleet": fleet,
            "co2_tonnes": tonnes,
            "travellers_gain": ramp * (full["travellers"] + dearer_time * full["time"]),
            "equity": ramp * (full["equity"] + dearer_time * full["equity_time"]),
            "external_cost": ramped("external_cost", "bus_external_cost") + dearer_carbon * tonnes,
            "revenue": ramp * full["revenue"],
            "charges": ramp * full["charges"],
            "operating_cost": runs * (full["operator_cost"] + policy.cost_per_year)
            + rates.vehicle_cost_per_year * fleet,
            **_investment(policy, rates, fleet),
        }

    def _interpolated(self, name: str, years: Ints) -> dict[str, Floats]:
        growth = self.valuation.demand_growth
        modelled = sorted(self.flows, reverse=growth < 0)  # so that the number of travellers rises
        known, wanted = (self.valuation.growth_factors(growth, when) for when in (modelled, years))
        values = np.array([self.flows[year].loc[name] for year in modelled], dtype=float)
        return {str(flow): np.interp(wanted, known, values[:, column]) for column, flow in enumerate(self.flows[0])}


def _investment(policy: Policy, rates: Valuation, fleet: Floats) -> dict[str, Floats]:
    """By year: the capital that opens the policy, what is bought later, and what is left of both at the end."""
    built, last = int(policy.construction_years), len(fleet) - 1
    capital, renewals, residual = np.zeros((3, len(fleet)))

    def keep_up(cost: float, bought: int, life_years: int | None) -> float:
        """Buy an asset again whenever it wears out. Return its value at the end, by straight-line depreciation."""
        if life_years is None:
            return 0.0
        life = int(life_years)
        renewals[bought + life : last : life] += cost
        return cost * ((bought - last) % life) / life

    capital[: max(built, 1)] = policy.capital_cost / max(built, 1)
    left = keep_up(policy.capital_cost, built, policy.asset_life_years)
    residual[last] = left if policy.residual_value is None else policy.residual_value
    for year_of_service, cost in policy.renewals.items():
        renewals[built + year_of_service] += cost
    # Vehicles are bought at the end of the year before they are needed. A smaller fleet saves as much.
    for year, added in enumerate(np.diff(fleet)):
        cost = rates.vehicle_capital_cost * added
        (capital if year == built else renewals)[year] += cost
        residual[last] += keep_up(cost, year, rates.vehicle_life_years)
    return {"capital_cost": capital, "renewals": renewals, "residual_value": residual}


def _ranks(gains: "pd.Series[float]") -> "pd.Series[int]":
    return gains.rank(ascending=False, method="min").astype("Int64")
