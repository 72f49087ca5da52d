"""How each random coefficient is distributed, in the whole population or in each segment."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from demand.estimation.fitted import FittedModel
from demand.specification.random_coefficients import Mixing


def describe_random(fit: FittedModel) -> pd.DataFrame:
    """Each random coefficient's distribution and moments. One that differs between segments has a row for each."""
    mixing = fit.model.mixture.random
    if not mixing.distributions:
        return pd.DataFrame()
    tables = []
    for label, names in fit.model.segment_names.items():
        table = _in_one_segment(mixing, names.values_of([*mixing.distributions, *mixing.spread_names], fit.values))
        differs = {
            name: not names.separate.keys().isdisjoint([name, *mixing.spreads_of(name)])
            for name in mixing.distributions
        }
        if any(differs[name] for name in mixing.correlated):  # then so do the others' correlations with it
            differs |= dict.fromkeys(mixing.correlated, True)
        tables.append(table.rename(index={name: f"{name}_{label}" for name in differs if differs[name]}))
    together = pd.concat(tables)
    return together[~together.index.duplicated()]


def _in_one_segment(mixing: Mixing, values: Mapping[str, float]) -> pd.DataFrame:
    """Moments are over respondents and their choices. Correlations are of the underlying normals, between people."""
    names = list(mixing.distributions)
    factor = mixing.cholesky_factor(values)
    between = np.linalg.norm(factor, axis=1)
    within = np.array([values[mixing.within_spreads[name]] if name in mixing.within else 0.0 for name in names])
    total = np.hypot(between, within)
    rows = []
    for name, spread in zip(names, total.tolist(), strict=True):
        moments = mixing.distribution_of(name).moments(values[name], spread)
        rows.append({"distribution": mixing.distributions[name], **moments._asdict()})
    table = pd.DataFrame(rows, pd.Index(names, name="coefficient"))
    if mixing.within:
        table["variance_share_within"] = (within / np.where(total > 0, total, np.nan)) ** 2
    for name in mixing.correlated:
        column = names.index(name)
        scale = between * between[column]
        table[f"correlation_{name}"] = factor @ factor[column] / np.where(scale > 0, scale, np.nan)
    return table
