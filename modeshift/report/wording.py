"""Numbers and column names as people read them."""

import math
from numbers import Integral, Real

import numpy as np
import pandas as pd

from modeshift.formats.units import split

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
    "r_squared": "R-squared",
    "aic": "AIC",
    "bic": "BIC",
    "sd": "SD",
    "d_error": "D-error",
    "t_against_1": "t against 1",
    "sha256": "SHA-256",
    "change_share": "Change (points)",
    "se_min": "SE (min)",
    "p95_min": "95th percentile (min)",
}


def heading(name: object) -> str:
    """``operator_cost_per_h`` is "Operator cost /h", and ``headway_min`` is "Headway (min)"."""
    name = str(name)
    if name in _HEADINGS:
        return _HEADINGS[name]
    stem, unit = split(name)
    words = stem.replace("_", " ")
    suffix = f" /{unit[5:]}" if unit.startswith("_per_") else f" ({unit[1:]})" if unit else ""
    return words[:1].upper() + words[1:] + suffix


def number(value: float, digits: int = 4) -> str:
    """To about this many significant figures, with no exponent unless the number is tiny."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "none"
    if value != 0 and abs(value) < 1e-4:
        return f"{value:.1e}"
    places = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value + 0.0:,.{places}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(value: float, currency: str) -> str:
    return f"{value:,.{0 if abs(value) >= 100 else 2}f} {currency}".strip()


def hourly(currency: str) -> str:
    return f"{currency or 'money'} an hour"


def cell(value: object, name: object = "") -> str:
    """One value, of the column or the fact with this name."""
    name = str(name)
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return str(value)
    real = float(value)
    if not math.isfinite(real):
        return number(real)
    if name == "change_share":
        return f"{100 * real:+.1f}"
    if name == "share" or name.endswith("_share") or name == "hit_rate":
        return f"{real:.1%}"
    if name == "gap" and abs(real) >= 1e-4:
        return f"{real:.2%}"
    if name == "p":
        return "<0.001" if real < 0.001 else f"{real:.3f}"
    if name.endswith(("loglike", "aic", "bic")):
        return f"{real:,.3f}"
    if name.endswith(("_min", "vehicles", "_load", "_per_h", "_per_day", "objective", "bound")) or name in (
        "t",
        "t_against_1",
    ):
        places = 2 if name.endswith("_min") or abs(real) < 10 else 1
        return f"{round(real, places) + 0.0:,.{places}f}"
    return number(real)


def shown(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """A flat table's headings, its rows as text, and which columns are numbers."""
    numeric = [
        all(isinstance(value, Real) and not isinstance(value, bool) for value in frame.iloc[:, column].dropna())
        for column in range(frame.shape[1])
    ]
    rows = [
        [cell(value, name) for name, value in zip(frame, row, strict=True)] for row in frame.itertuples(index=False)
    ]
    return [heading(name) for name in frame], rows, numeric


def joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
