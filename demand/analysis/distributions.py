"""How tastes are spread among people: random coefficients, and each respondent's segment."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from demand.choice.fit import ChoiceFit
from demand.errors import ModelError
from demand.estimation.mixture import mixture_for
from demand.families.segments import CaptiveSegments, LatentClasses


def describe_random(fit: ChoiceFit) -> pd.DataFrame:
    mixing = fit.model.random
    if mixing is None:
        return pd.DataFrame()
    names = list(mixing.distributions)
    loadings = np.zeros((len(names), len(names)))
    for row, name in enumerate(names):
        for spread, other in mixing.spreads[name].items():
            loadings[row, names.index(other)] = fit.values[spread]
    spreads = np.linalg.norm(loadings, axis=1)
    rows = [_describe(mixing.distributions[n], fit.values[n], float(s)) for n, s in zip(names, spreads, strict=True)]
    table = pd.DataFrame(rows, pd.Index(names, name="coefficient"), ["mean", "median", "sd", "share_positive"])
    table.insert(0, "distribution", list(mixing.distributions.values()))
    for name in mixing.correlated:  # of the underlying normals
        column = names.index(name)
        scale = spreads * spreads[column]
        table[f"correlation_{name}"] = loadings @ loadings[column] / np.where(scale > 0, scale, np.nan)
    return table


def _describe(distribution: str, centre: float, spread: float) -> tuple[float, float, float, float]:
    if "lognormal" in distribution:
        sign = -1 if distribution == "negative-lognormal" else 1
        with np.errstate(over="ignore"):
            mean = float(np.exp(centre + spread**2 / 2))
            return sign * mean, sign * float(np.exp(centre)), mean * math.sqrt(np.expm1(spread**2)), float(sign > 0)
    if spread == 0:
        positive = float(centre > 0)
    elif distribution == "triangular":
        tail = max(0.0, 1 - abs(centre) / (spread * math.sqrt(6))) ** 2 / 2
        positive = 1 - tail if centre > 0 else tail
    else:
        positive = NormalDist().cdf(centre / spread)
    return centre, centre, spread, positive


def posterior(fit: ChoiceFit) -> pd.DataFrame:
    family = fit.model.segments
    if not isinstance(family, LatentClasses | CaptiveSegments):
        raise ModelError("Only latent and captive segments have a posterior: in other models nothing is hidden.")
    _, sample, _ = fit.needs_survey("The posterior")
    return pd.DataFrame(
        mixture_for(family, sample).posterior(fit.values).T, sample.choices.situations.people, family.labels()
    )
