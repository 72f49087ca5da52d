"""Fitting a demand function with statsmodels."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS

from demand.elastic.design_matrix import Observations, check_independent, values_of
from demand.elastic.fit import Regression, RidershipFit
from demand.elastic.function import fare_cautions, logs
from demand.elastic.model import LAGGED, RidershipModel
from demand.errors import ModelError, ModelWarning
from survey_data import read_table
from survey_data.arrays import Bools, Floats
from survey_data.readers import TableSource
from survey_data.survey import kept_rows

_WEAK_F = 10.0
_FEW_CLUSTERS = 30
_SHORT_PANEL = 30


def fit(model: RidershipModel, source: TableSource, keep: str | None) -> RidershipFit:
    data = Observations.read(model, kept_rows(read_table(source), keep))
    design = np.column_stack([*data.terms.values(), data.dummies])
    scale = np.abs(design).max(axis=0)  # so that cents and millions can stand side by side
    strength: dict[str, float] = {}
    converged, rows = True, np.ones(len(design), dtype=bool)
    if model.form == "poisson":
        regression = GLM(data.response, design / scale, family=Poisson(), var_weights=data.weights)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "cov_type not fully supported")  # the tests check it by hand
            result = regression.fit(atol=1e-10, rtol=1e-12, wls_method="qr", **_errors(model, data, rows))
        converged = bool(result.converged)
    elif model.instruments:
        regression, strength = _two_stages(model, data, design / scale)
        result = regression.fit(**_errors(model, data, rows))
    else:
        if model.form == "bounded-linear":
            rows, converged = _interior(data, design / scale)
        result = WLS(data.response[rows], (design / scale)[rows], data.weights[rows]).fit(**_errors(model, data, rows))

    estimates, count = np.asarray(result.params) / scale, len(data.terms)
    index = design @ estimates
    fitted = np.exp(index) if model.form == "poisson" else index.clip(0, 1) if model.form == "bounded-linear" else index
    residuals = data.response - fitted
    spread = np.average((data.response - np.average(data.response, weights=data.weights)) ** 2, weights=data.weights)
    classical = result.normalized_cov_params * (np.nan if model.form == "poisson" else result.ssr / result.df_resid)
    effects = {name: dict.fromkeys(data.table.ids(name)[1].tolist(), 0.0) for name in model.fixed_effects}
    for (name, label), effect in zip(data.levels, estimates[count:].tolist(), strict=True):
        effects[name][label] = effect
    in_logs = model.form in ("log-log", "semi-log")
    means = {name: np.exp(data.terms[name]) if name in model.in_logs else data.terms[name] for name in model.variables}

    record = Regression(
        estimates=dict(zip(data.terms, estimates.tolist(), strict=False)),
        errors=tuple(float(e) if np.isfinite(e) else None for e in (np.sqrt(np.diag(classical)) / scale)[:count]),
        covariance=tuple(
            map(tuple, (np.asarray(result.cov_params()) / np.outer(scale, scale))[:count, :count].tolist())
        ),
        effects=effects,
        mean_effect=float(np.average(data.dummies @ estimates[count:], weights=data.weights)),
        smearing=float(np.average(np.exp(residuals), weights=data.weights)) if in_logs else 1.0,
        means={name: float(np.average(values, weights=data.weights)) for name, values in means.items()},
        mean_trips=float(np.average(data.trips, weights=data.weights)),
        observations=len(design),
        converged=converged,
        r_squared=float(1 - np.average(residuals**2, weights=data.weights) / (spread or 1.0)),
        loglike=None
        if model.form == "poisson" or model.instruments or not np.isfinite(result.llf)
        else float(result.llf),
        first_stage_f=strength,
    )
    cautions = tuple(_cautions(RidershipFit(model, record), data))
    for message in cautions:
        warnings.warn(message, ModelWarning, stacklevel=3)
    table = pd.DataFrame({"fitted": fitted, "residual": residuals}, data.table.index)
    return RidershipFit(model, replace(record, warnings=cautions), table)


def _errors(model: RidershipModel, data: Observations, rows: Bools) -> dict[str, Any]:
    """Statsmodels' options for the covariance, never with a small-sample factor."""
    plain = {"use_correction": False}
    if model.cluster:
        groups, labels = data.table.take(rows).ids(model.cluster)
        if len(labels) < 2:
            raise ModelError(f"`cluster` ({model.cluster}) has only one value. Name another column, or remove it.")
        return {"cov_type": "cluster", "cov_kwds": {"groups": groups, **plain}}
    if model.hac_lags is None:
        return {"cov_type": "HC0"}
    if model.hac_lags >= np.bincount(data.series[rows]).max():
        raise ModelError(f"`hac_lags` is {model.hac_lags}, as long as the longest series. Use fewer lags.")
    return {"cov_type": "hac-panel", "cov_kwds": {"groups": data.series[rows], "maxlags": model.hac_lags, **plain}}


def _two_stages(model: RidershipModel, data: Observations, design: Floats) -> tuple[Any, dict[str, float]]:
    """Two-stage least squares, as a regression whose residuals are the structural ones, and each first stage's F."""
    outside = {}
    for name, texts in model.instruments.items():
        for text in texts:
            values = values_of(text, f"the instrument {text!r}", data.table)
            outside[f"instrument {text}"] = logs(values, data.table, text) if name in model.in_logs else values
    exogenous = {name: values for name, values in data.terms.items() if name not in model.instruments}
    check_independent(exogenous | outside, data.dummies)
    known = np.column_stack([*outside.values(), *exogenous.values(), data.dummies])
    known /= np.abs(known).max(axis=0)

    explained, strength = design.copy(), {}
    for name in model.instruments:
        column = list(data.terms).index(name)
        stage = WLS(design[:, column], known, data.weights).fit(**_errors(model, data, np.ones(len(known), dtype=bool)))
        explained[:, column], pull = stage.fittedvalues, stage.params[: len(outside)]
        strength[name] = float(pull @ np.linalg.pinv(stage.cov_params()[: len(pull), : len(pull)]) @ pull / len(pull))
    check_independent(dict(zip(data.terms, explained.T, strict=False)), data.dummies)
    estimates = WLS(data.response, explained, data.weights).fit().params
    return WLS(data.response + (explained - design) @ estimates, explained, data.weights), strength


def _interior(data: Observations, design: Floats) -> tuple[Bools, bool]:
    """Least squares of the bounded line. Only rows where it is off its bounds then bear on the coefficients."""
    from scipy.optimize import least_squares

    root = np.sqrt(data.weights)

    def errors(slopes: Floats) -> Any:
        return root * ((design @ slopes).clip(0, 1) - data.response)

    def jacobian(slopes: Floats) -> Any:
        return (root * (np.abs(design @ slopes - 0.5) < 0.5))[:, None] * design

    start = WLS(data.response, design, data.weights).fit().params
    found = least_squares(errors, start, jacobian, xtol=1e-14, ftol=1e-14)
    rows = np.abs(design @ found.x - 0.5) < 0.5
    if rows.sum() <= design.shape[1] or np.linalg.matrix_rank(design[rows]) < design.shape[1]:
        raise ModelError("Too few shares lie strictly between 0 and 1 to fit a bounded line. Use fewer terms.")
    return rows, bool(found.success)


def _cautions(result: RidershipFit, data: Observations) -> Iterator[str]:
    model, record = result.model, result.regression
    if not record.converged:
        yield "The fit did not converge. Do not use it; look for a variable that is set only where trips are 0."
    if "fare" in model.variables:
        yield from fare_cautions(float(result.elasticities["estimate"]["fare"]))
    for name, strength in record.first_stage_f.items():
        if strength < _WEAK_F:
            yield (
                f"The instruments of {name!r} are weak (F = {strength:.1f}), so its estimate and interval are "
                "unreliable."
            )
    if model.cluster and (clusters := len(data.table.ids(model.cluster)[1])) < _FEW_CLUSTERS:
        yield f"There are only {clusters} clusters, so the errors are likely to be too small."
    if model.partial_adjustment:
        if not abs(record.estimates[LAGGED]) < 1:
            yield (
                f"Trips carry over by {record.estimates[LAGGED]:.3g} a period, so they never settle: there is no long "
                "run."
            )
        periods = len(data.series) / len(set(data.series))
        if model.panel in model.fixed_effects and periods < _SHORT_PANEL:
            yield (
                f"With fixed effects and about {periods:.0f} periods, the carry-over is biased down (Nickell 1981), so "
                "long-run elasticities are likely too near 0."
            )
