"""Who gains from each policy, where its new riders come from, and what their gain is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from modeshift.appraisal.comparison import Comparison, by_policy
from modeshift.equilibrium.market_rows import MarketRows
from modeshift.equilibrium.solution import Equilibrium
from modeshift.equilibrium.valuation import Valuation
from modeshift.errors import StudyError
from survey_data.arrays import Floats, Texts
from survey_data.cells import label_key
from survey_data.errors import suggestion

_NO_CHANGE = 1e-9  # money an hour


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

    @property
    def winners(self) -> pd.DataFrame:
        gains, travellers = self.gains_by_row, self.base.coupling.travellers
        counts = {
            "gaining_share": travellers @ (gains > _NO_CHANGE),
            "losing_share": travellers @ (gains < -_NO_CHANGE),
        }
        table = pd.DataFrame(counts) / travellers.sum()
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
