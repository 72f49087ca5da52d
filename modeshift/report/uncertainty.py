"""How the draws are shown: intervals, the chance of being best, and what moves the gain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from modeshift.equilibrium.policies import BASE
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.section import Draft, Section
from modeshift.report.wording import hourly, money

_ENOUGH_DRAWS = 100


def uncertainty_section(
    central: "pd.Series[float]",
    gains: pd.DataFrame,
    inputs: pd.DataFrame,
    faults: Mapping[int, Any],
    tornado: pd.DataFrame,
    redesign: bool,
    currency: str,
) -> Section:
    draft = Draft("uncertainty", "Uncertainty", {"draws": len(gains), "failed": len(faults), "redesign": redesign})
    good = gains.dropna()
    listed = inputs.join(gains.add_prefix("gain_")).assign(failure=pd.Series(faults, dtype=object))
    draft.show("each_draw", "Each draw", listed.rename_axis("draw"), detail=True)
    if faults:
        message = (
            f"{len(faults):,} of {len(gains):,} draws failed, and the intervals leave them out. The first: "
            f"{next(iter(faults.values()))}"
        )
        if len(good) < max(2, len(gains) / 2):
            draft.failure = message
            return draft.finished()
        warn(message)
    winners = good.assign(**{BASE: 0.0}).idxmax(axis=1).value_counts(normalize=True)
    table = pd.DataFrame(
        {
            "estimate": central,
            "lower": good.quantile(0.025),
            "upper": good.quantile(0.975),
            "gaining_share": (good > 0).mean(),
        }
    )
    table = table.reindex([*central.index, BASE], fill_value=0.0).assign(best_share=winners).fillna(0.0)
    note = (
        "Gains are net of any capital. The shares are of draws: those in which the policy beats the base, and those "
        "in which it is the best."
    )
    draft.show("gains", "Gain in welfare an hour", table.rename_axis("policy"), note, keyed=True)
    best = str(central.idxmax())
    tornado = tornado.iloc[np.argsort(-(tornado["at_high_per_h"] - tornado["at_low_per_h"]).abs().fillna(0).to_numpy())]
    note = (
        "A coefficient moves over its 95% interval, and the others with it as they covary; an input moves over "
        "its range."
    )
    draft.show(
        "tornado", f"What moves the gain of {best!r}", tornado.rename_axis("input"), note, keyed=True, detail=True
    )
    draft.charts.append(
        charts.intervals("Gain in welfare, with 95% intervals", table.drop(index=BASE), hourly(currency))
    )
    draft.charts.append(charts.tornado(f"What moves the gain of {best!r}", tornado, central[best], hourly(currency)))
    rough = " So few draws give only a rough interval." if len(good) < _ENOUGH_DRAWS else ""
    own, lead = table.to_dict("index")[best], best if central[best] > 0 else BASE
    draft.findings.append(
        f"The best choice is {lead!r}, and it is the best in {table['best_share'][lead]:.0%} of {len(good):,} "
        f"draws. Against the base, {best!r} changes welfare by {money(own['estimate'], currency)} an hour, with a "
        "95% interval of "
        f"{money(own['lower'], '')} to {money(own['upper'], '')}. That is most sensitive to {tornado.index[0]}."
        f"{rough}"
    )
    return draft.finished()
