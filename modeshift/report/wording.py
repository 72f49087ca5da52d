"""Numbers and column names as people read them."""

import math
import re
from numbers import Integral, Real

import numpy as np
import pandas as pd

from modeshift.formats.units import split
from modeshift.rounding import SMALLEST_PLAIN, number

_SMALLEST_P = 0.001
_LARGE_AMOUNT = 100  # of money; from here up, cents are left out
# Quantities by the ends of their names, which are given fixed decimals so that a column's points line up.
_FIXED_POINT_ENDINGS = ("_min", "vehicles", "_load", "_per_h", "_per_day", "objective", "bound")
_WITHIN_MINUTES = re.compile(r".*_within_\d+_min")  # the unit is that of the limit, and not of the column

_HEADINGS = {
    "se": "SE",
    "robust_se": "Robust SE",
    "mu_robust_se": "SE of mu",
    "t": "t",
    "p": "p",
    "df": "df",
    "lower": "95% from",
    "upper": "95% to",
    "loglike": "Log-likelihood",
    "null_loglike": "Null log-likelihood",
    "rho_squared": "Rho-squared",
    "adjusted_rho_squared": "Adjusted rho-squared",
    "constants_loglike": "Constants-only log-likelihood",
    "constants_rho_squared": "Rho-squared against constants",
    "r_squared": "R-squared",
    "aic": "AIC",
    "bic": "BIC",
    "sd": "SD",
    "co2_tonnes": "CO2 (tonnes)",
    **{f"uk_tag_{part}": f"UK TAG {part}" for part in ("benefits", "costs", "ratio")},
    **{f"us_dot_{part}": f"US DOT {part}" for part in ("benefits", "costs", "ratio")},
    "d_error": "D-error",
    "t_against_1": "t against 1",
    "sha256": "SHA-256",
    "change_share": "Change (points)",
    "se_min": "SE (min)",
    "co2_tonnes_per_h": "CO2 (tonnes /h)",
    "non_riders_gain_per_h": "Non-riders' gain /h",
    **{f"p{rank}": f"{rank}th percentile" for rank in (5, 25, 75, 95)},
    "p95_min": "95th percentile (min)",
}


def heading(name: object) -> str:
    """``operator_cost_per_h`` is "Operator cost /h", and ``headway_min`` is "Headway (min)"."""
    name = str(name)
    if name in _HEADINGS:
        return _HEADINGS[name]
    stem, unit = split(name)
    words = stem.replace("_", " ")
    words = words[:1].upper() + words[1:]
    if _WITHIN_MINUTES.fullmatch(name):
        return f"{words} min"
    if unit.startswith("_per_"):
        return f"{words} /{unit.removeprefix('_per_')}"
    if unit:
        return f"{words} ({unit.removeprefix('_')})"
    return words


def money(value: float, currency: str) -> str:
    """An amount with its currency, as in "2.50 USD" or "1,200 USD"."""
    decimals = 0 if abs(value) >= _LARGE_AMOUNT else 2
    return f"{value:,.{decimals}f} {currency}".strip()


def hourly(currency: str) -> str:
    """The unit of a flow of money, as in "USD an hour"."""
    return f"{currency or 'money'} an hour"


def cell(value: object, name: object = "") -> str:
    """One value as text, in the form that suits the column or the fact with this name."""
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return _real_cell(float(value), str(name))
    return str(value)


def _real_cell(value: float, name: str) -> str:
    if not math.isfinite(value):
        return number(value)
    if name == "change_share":
        return f"{100 * value:+.1f}"  # in percentage points
    if name in ("share", "hit_rate") or name.endswith("_share"):
        return f"{value:.1%}"
    if name in ("gap", "changeable_gap") and abs(value) >= SMALLEST_PLAIN:
        return f"{value:.2%}"
    if name == "co2_tonnes_per_h":  # an hour's tonnes are often below 0.01
        return number(value, 3)
    if _WITHIN_MINUTES.fullmatch(name):
        return number(value)
    if name == "p":
        return f"<{_SMALLEST_P}" if value < _SMALLEST_P else f"{value:.3f}"
    if name.endswith(("loglike", "aic", "bic")):
        return f"{value:,.3f}"
    if name in ("t", "t_against_1") or name.endswith(_FIXED_POINT_ENDINGS):
        decimals = 2 if name.endswith("_min") or abs(value) < 10 else 1
        return f"{value:z,.{decimals}f}"  # "z" drops the sign of a value that rounds to zero
    return number(value)


def joined(words: list[str]) -> str:
    """A list in a sentence, as in "a, b and c"."""
    parts = [", ".join(words[:-1]), *words[-1:]]
    return " and ".join(part for part in parts if part)
