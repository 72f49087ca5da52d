"""The four estimators of a demand function, on statsmodels.

With response y, design matrix X and weights w:

    weighted least squares       min  sum_i w_i (y_i - x_i'b)^2
    two-stage least squares      the same, with each endogenous column of X replaced by its projection on the
                                 instruments and the exogenous columns
    Poisson pseudo-likelihood    max  sum_i w_i (y_i x_i'b - exp(x_i'b)), which needs only the mean to be right
                                 (Gourieroux, Monfort and Trognon 1984)
    bounded least squares        min  sum_i w_i (y_i - min(max(x_i'b, 0), 1))^2

Covariances are sandwiches with no small-sample factor: robust to heteroskedasticity (HC0; White 1980), clustered, or
robust to autocorrelation within each series too (HAC; Newey and West 1987).
"""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from demand.elastic.design_matrix import Observations, check_independent, evaluate_column
from demand.elastic.forms import checked_log
from demand.elastic.specification import RidershipSpecification
from demand.errors import ModelError
from survey_data.arrays import Bools, Floats

# Poisson's iterations stop when the deviance changes by less than these.
_DEVIANCE_ATOL = 1e-10
_DEVIANCE_RTOL = 1e-12
_BOUNDED_TOLERANCE = 1e-14  # near rounding, so that it is exact which rows are off the bounds


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimator's answer, for every column of the design matrix that it was given."""

    coefficients: Floats
    covariance: Floats  # the sandwich
    classical_errors: Floats  # standard errors if the errors are independent and of one variance; NaN for Poisson
    loglike: float | None = None
    converged: bool = True
    first_stage_f: dict[str, float] = field(default_factory=dict)


def estimate(model: RidershipSpecification, data: Observations, design: Floats) -> Estimate:
    """Apply the estimator that the model calls for. The columns of `design` are the terms, and then the dummies."""
    if model.form == "poisson":
        return _poisson(model, data, design)
    if model.form == "bounded-linear":
        return _bounded_least_squares(model, data, design)
    if model.instruments:
        return _two_stage_least_squares(model, data, design)
    return _least_squares(model, data, data.response, design, _all_rows(data))


def _all_rows(data: Observations) -> Bools:
    return np.ones(len(data.table), dtype=bool)


def _covariance_options(model: RidershipSpecification, data: Observations, rows: Bools) -> dict[str, Any]:
    """The arguments that give statsmodels' `fit` the model's kind of sandwich, on the marked rows."""
    if model.cluster:
        clusters, ids = data.table.take(rows).ids(model.cluster, generated=False)
        if len(ids) < 2:
            raise ModelError(f"`cluster` ({model.cluster}) has only one value. Name another column, or remove it.")
        return {"cov_type": "cluster", "cov_kwds": {"groups": clusters, "use_correction": False}}
    if model.hac_lags is not None:
        series = data.series[rows]
        if model.hac_lags >= np.bincount(series).max():
            raise ModelError(f"`hac_lags` is {model.hac_lags}, as long as the longest series. Use fewer lags.")
        options = {"groups": series, "maxlags": model.hac_lags, "use_correction": False}
        return {"cov_type": "hac-panel", "cov_kwds": options}
    return {"cov_type": "HC0"}


def _least_squares(
    model: RidershipSpecification, data: Observations, response: Floats, design: Floats, rows: Bools
) -> Estimate:
    """Weighted least squares, on the marked rows."""
    result = WLS(response[rows], design[rows], data.weights[rows]).fit(**_covariance_options(model, data, rows))
    residual_variance = result.ssr / result.df_resid
    return Estimate(
        coefficients=np.asarray(result.params),
        covariance=np.asarray(result.cov_params()),
        classical_errors=np.sqrt(np.diag(result.normalized_cov_params * residual_variance)),
        loglike=float(result.llf) if np.isfinite(result.llf) else None,  # infinite for a perfect fit
    )


def _poisson(model: RidershipSpecification, data: Observations, design: Floats) -> Estimate:
    regression = GLM(data.response, design, family=Poisson(), var_weights=data.weights)
    options = _covariance_options(model, data, _all_rows(data))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "cov_type not fully supported")  # a test checks it against the formula
        result = regression.fit(atol=_DEVIANCE_ATOL, rtol=_DEVIANCE_RTOL, wls_method="qr", **options)
    return Estimate(
        coefficients=np.asarray(result.params),
        covariance=np.asarray(result.cov_params()),
        classical_errors=np.full(design.shape[1], np.nan),
        converged=bool(result.converged),
    )


def _two_stage_least_squares(model: RidershipSpecification, data: Observations, design: Floats) -> Estimate:
    excluded = _excluded_instruments(model, data)
    exogenous = {name: values for name, values in data.terms.items() if name not in model.instruments}
    check_independent(exogenous | excluded, data.dummies)
    instruments = np.column_stack([*excluded.values(), *exogenous.values(), data.dummies])
    instruments /= np.abs(instruments).max(axis=0)

    projected = design.copy()
    first_stage_f = {}
    for name in model.instruments:
        column = list(data.terms).index(name)
        options = _covariance_options(model, data, _all_rows(data))
        first_stage = WLS(design[:, column], instruments, data.weights).fit(**options)
        projected[:, column] = first_stage.fittedvalues
        first_stage_f[name] = _f_statistic(first_stage.params, first_stage.cov_params(), len(excluded))
    check_independent(dict(zip(data.terms, projected.T, strict=False)), data.dummies)

    # The errors must come from the structural residuals y - Xb, and not from y - Pb, where P is the projection.
    # Regressing y + (P - X)b on P gives the same b, and has just those residuals.
    coefficients = WLS(data.response, projected, data.weights).fit().params
    adjusted_response = data.response + (projected - design) @ coefficients
    second_stage = _least_squares(model, data, adjusted_response, projected, _all_rows(data))
    return replace(second_stage, loglike=None, first_stage_f=first_stage_f)


def _excluded_instruments(model: RidershipSpecification, data: Observations) -> dict[str, Floats]:
    """The user's instruments, under the names that errors give them. That of a logged variable is logged too."""
    instruments = {}
    for variable, expressions in model.instruments.items():
        for text in expressions:
            values = evaluate_column(text, f"the instrument {text!r}", data.table)
            if variable in model.logged_variables:
                values = checked_log(values, data.table, text)
            instruments[f"instrument {text}"] = values
    return instruments


def _f_statistic(coefficients: Floats, covariance: Floats, count: int) -> float:
    """For the hypothesis that the first `count` coefficients are all zero: Wald's statistic over that count."""
    tested = coefficients[:count]
    return float(tested @ np.linalg.pinv(covariance[:count, :count]) @ tested / count)


def _bounded_least_squares(model: RidershipSpecification, data: Observations, design: Floats) -> Estimate:
    """Nonlinear least squares, from the unbounded line.

    At the solution, only rows where the line is off its bounds bear on the coefficients. So plain least squares on
    those rows gives the same coefficients, and their covariance.
    """
    from scipy.optimize import least_squares

    root_weights = np.sqrt(data.weights)

    def off_bounds(coefficients: Floats) -> Bools:
        return np.abs(design @ coefficients - 0.5) < 0.5

    def residuals(coefficients: Floats) -> Any:
        return root_weights * ((design @ coefficients).clip(0, 1) - data.response)

    def jacobian(coefficients: Floats) -> Any:
        return (root_weights * off_bounds(coefficients))[:, None] * design

    start = WLS(data.response, design, data.weights).fit().params
    solution = least_squares(residuals, start, jacobian, xtol=_BOUNDED_TOLERANCE, ftol=_BOUNDED_TOLERANCE)
    interior = off_bounds(solution.x)
    columns = design.shape[1]
    if interior.sum() <= columns or np.linalg.matrix_rank(design[interior]) < columns:
        raise ModelError("Too few shares lie strictly between 0 and 1 to fit a bounded line. Use fewer terms.")
    return replace(_least_squares(model, data, data.response, design, interior), converged=bool(solution.success))
