"""Who gains from each policy, where its new riders come from, and what their gain is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from modeshift.appraisal.comparison import Comparison, by_policy
from modeshift.appraisal.sources import SOURCES, sources_by_row
from modeshift.equilibrium.implied import leading_use, value_of_time_by_row
from modeshift.equilibrium.market_rows import MarketRows
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError
from survey_data.arrays import Floats, Texts
from survey_data.cells import label_key
from survey_data.errors import suggestion

# Of a trip's generalised cost. Two solutions of one case differ by less, as the loop and the searches have tolerances.
_NOISE_SHARE = 1e-4
_AT_FACE_VALUE = ["fare", "other_modes"]  # the sources that a stated value of time leaves alone


def segments_of(rows: MarketRows, valuation: Valuation) -> tuple[Texts, Floats]:
    """Each row's segment, and its equity weight."""
    labels = rows.table.group_labels(valuation.by)
    spellings = {label_key(label): label for label in dict.fromkeys(labels)}
    for name, weight in valuation.weights.items():
        if label_key(name) not in spellings or weight < 0:
            raise StudyError(
                f"`weights` must give 0 or more to values of {valuation.by!r}, but has {name!r}. "
                f"{suggestion(name, set(labels))}"
            )
    weights = {spellings[label_key(name)]: weight for name, weight in valuation.weights.items()}
    return labels, np.array([weights.get(label, 1.0) for label in labels])


def _generalised_costs(case: Equilibrium) -> Floats:
    """By row, the fares and the time of all its riders, in money an hour."""
    ridership = case.state.ridership
    time_cost = case.calibration.design_values.cost_per_trip(pd.DataFrame(ridership.service)).abs().to_numpy()
    time_cost = np.nan_to_num(time_cost, posinf=0.0)[case.coupling.rows.market_of_row]
    return case.coupling.travellers * ridership.response.riders * (time_cost + np.abs(ridership.paid))


@dataclass(frozen=True, eq=False)
class Distribution:
    """The effects of policies on the rows of the markets. `Appraisal` documents the tables."""

    base: Equilibrium
    policies: Mapping[str, Equilibrium]
    comparison: Comparison

    @classmethod
    def of(cls, comparison: Comparison) -> "Distribution":
        if not isinstance(comparison.base, Equilibrium):
            raise StudyError("Only a `System` has markets among which to divide a gain. Use `changes` instead.")
        policies = {name: outcome for name, outcome in comparison.solved.items() if isinstance(outcome, Equilibrium)}
        return cls(comparison.base, policies, comparison)

    @property
    def rows(self) -> MarketRows:
        return self.base.coupling.rows

    @cached_property
    def gains_by_row(self) -> pd.DataFrame:
        """They add up to the changes in riders' surplus and in that from other modes."""
        gains = {name: sum(parts) for name, parts in self.comparison.traveller_gains.items()}
        return pd.DataFrame(gains, pd.RangeIndex(len(self.rows.table)))

    @property
    def gains_by_market(self) -> pd.DataFrame:
        return self.gains_by_row.groupby(self.rows.market_of_row).sum().set_axis(self.rows.index)

    @property
    def gains_by_segment(self) -> pd.DataFrame:
        valuation = self.comparison.valuation
        labels, _ = segments_of(self.rows, valuation)
        return self.gains_by_row.groupby(pd.Index(labels, name=valuation.by), sort=False).sum()

    @property
    def riders_by_market(self) -> pd.DataFrame:
        riders = {
            name: case.state.riders for name, case in self.comparison.cases.items() if isinstance(case, Equilibrium)
        }
        return pd.DataFrame(riders, self.rows.index)

    @cached_property
    def _sources_by_row(self) -> dict[str, pd.DataFrame]:
        return {
            name: sources_by_row(self.base, policy, self.gains_by_row[name].to_numpy())
            for name, policy in self.policies.items()
        }

    @cached_property
    def _noise_by_row(self) -> dict[str, Floats]:
        """By policy, the gain an hour that is too small to tell from none, in any currency."""
        base = _generalised_costs(self.base)
        return {
            name: _NOISE_SHARE * np.maximum(base, _generalised_costs(policy)) for name, policy in self.policies.items()
        }

    @property
    def sources(self) -> pd.DataFrame:
        """By policy, what each source adds to welfare, in money an hour. They add up to `total_per_h`."""
        return by_policy({name: self._sources(name) for name in self.policies})

    def _sources(self, name: str) -> dict[str, float]:
        change = self.comparison.welfare_change(name)
        parts = {
            **{source: self._sources_by_row[name][source].sum() for source in SOURCES},
            "revenue": change.revenue,
            "charges": sum(change.charges.values()),
            "operator_cost": -change.operator_cost,
            "external": -change.external_cost,
            "public_funds": -change.public_funds_cost,
            "total": self.comparison.gains[name],
        }
        return {f"{source}_per_h": float(amount) + 0.0 for source, amount in parts.items()}  # no negative zero

    def noise(self, name: str) -> float:
        """The sum of money an hour that is too small to tell from none under this policy."""
        return float(self._noise_by_row[name].sum())

    @property
    def at_appraisal_value(self) -> pd.DataFrame | None:
        """By policy, its gain an hour at the model's value of time, at the markets' stated one, and that less capital.

        Each row's gain from all but money and the other modes is scaled by the stated value over the row's own. So a
        fare is worth what it was. None if no value is stated.
        """
        stated, use = (
            self.base.coupling.markets.appraisal_value_per_h,
            leading_use(self.base.calibration.implied_values),
        )
        if stated is None:
            return None
        if use is None:
            raise StudyError("`appraisal_value_per_h` revalues time, and the demand model sees none. Remove it.")
        added = {}
        for name, policy in self.policies.items():
            ends = [value_of_time_by_row(end.coupling, end.state.ridership.service, use) for end in (self.base, policy)]
            own_value = pd.DataFrame(ends).mean().fillna(stated)
            from_time = self._sources_by_row[name].drop(columns=_AT_FACE_VALUE).sum(axis=1)
            added[name] = (stated / own_value - 1) @ from_time
        gains, net_gains, extra = self.comparison.gains, self.comparison.net_gains, pd.Series(added, dtype=float)
        columns = {"model_gain_per_h": gains, "stated_gain_per_h": gains + extra, "stated_net_per_h": net_gains + extra}
        return pd.DataFrame(columns).rename_axis("policy")

    def _winners(self, name: str) -> dict[str, float]:
        """Riders are those who ride before or after. What other modes do falls on the rest, who use them."""
        sources, noise = self._sources_by_row[name], self._noise_by_row[name]
        from_others = sources["other_modes"].to_numpy()
        from_service = sources.drop(columns=["other_modes", "growth"]).sum(axis=1).to_numpy()
        cases = (self.base, self.policies[name])
        travellers = np.minimum(*(case.coupling.travellers for case in cases))  # those who are there in both
        before, after = (travellers * case.state.ridership.response.riders for case in cases)
        # Those whom a toll drives to transit are no winners, whatever becomes of the service.
        riders = np.where((np.abs(from_others) > noise) & (before > 0), before, np.maximum(before, after))
        gaining, losing = float(riders @ (from_service > noise)), float(riders @ (from_service < -noise))
        return {
            "gaining_share": gaining / (riders.sum() or 1.0),
            "losing_share": losing / (riders.sum() or 1.0),
            "gaining_riders_per_h": gaining,
            "losing_riders_per_h": losing,
            "non_riders_gain_per_h": float(from_others.sum()),
        }

    @property
    def winners(self) -> pd.DataFrame:
        gains, table = self.gains_by_row, by_policy({name: self._winners(name) for name in self.policies})
        if self.comparison.valuation.weights:
            _, weights = segments_of(self.rows, self.comparison.valuation)
            table["weighted_welfare_per_h"] = self.comparison.gains + (weights - 1) @ gains
        return table.rename_axis("policy")

    @property
    def diversion(self) -> pd.DataFrame:
        return by_policy({name: self._diversion(policy) for name, policy in self.policies.items()})

    def _diversion(self, policy: Equilibrium) -> dict[str, float]:
        """The change in riders, by what they would otherwise have done."""
        before, after = self.base.state.ridership.response, policy.state.ridership.response
        travellers = policy.coupling.travellers
        total = policy.riders_per_h - self.base.riders_per_h
        from_growth = float((travellers - self.base.coupling.travellers) @ before.riders)
        sources = {
            f"from_{mode}_per_h": float(travellers @ (share - after.others[mode]))
            for mode, share in before.others.items()
        }
        if not sources:  # a demand function knows no other modes
            sources = {"new_trips_per_h": total - from_growth}
        return sources | {"from_growth_per_h": from_growth, "riders_per_h": total}

    @property
    def rule_of_half(self) -> pd.DataFrame:
        table = by_policy({name: self._rule_of_half(policy) for name, policy in self.policies.items()})
        return table.assign(surplus_per_h=self.comparison.changes.get("consumer_surplus_per_h", np.nan))

    def _rule_of_half(self, policy: Equilibrium) -> dict[str, float]:
        """The mean of the riders before and after, times the fall in each part of their generalised cost."""
        values = self.base.calibration.implied_values.by_use
        money_per_unit = {f"{use}_min": (values[use] or 0.0) / 60 for use in ("walk", "wait", "transfer", "ride")}
        mean_riders = (self.base.state.riders + policy.state.riders) / 2
        ridden = mean_riders > 0
        before, after = (
            np.array([case.state.ridership.service[column][ridden] for column in money_per_unit])
            for case in (self.base, policy)
        )
        old, new = self.base.state.ridership, policy.state.ridership
        fare_gain = (old.by_row + new.by_row) / 2 @ (old.paid - new.paid)
        if np.isfinite(before).all() and np.isfinite(after).all():
            time_gains = (before - after) @ mean_riders[ridden] * list(money_per_unit.values())
            gains = np.append(time_gains, fare_gain) + 0.0  # no negative zero
        else:  # the rule does not apply to a market that gains or loses its service
            gains = np.full(len(money_per_unit) + 1, np.nan)
        names = [f"{column.removesuffix('_min')}_per_h" for column in (*money_per_unit, "fare")]
        return dict(zip(names, gains.tolist(), strict=True)) | {"rule_of_half_per_h": float(gains.sum())}
