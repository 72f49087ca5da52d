"""From observations to the record of a fit: scale the design matrix, estimate, and sum up."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from demand.elastic import estimators
from demand.elastic.design_matrix import Observations
from demand.elastic.forms import LOG_RESPONSE_FORMS, Form
from demand.elastic.regression import Regression
from demand.elastic.specification import RidershipSpecification
from survey_data.arrays import Floats


class Estimation(NamedTuple):
    """A fit's record, as yet without warnings, and each row's `fitted` value and `residual`."""

    regression: Regression
    residuals: pd.DataFrame


def run_regression(model: RidershipSpecification, data: Observations) -> Estimation:
    design = np.column_stack([*data.terms.values(), data.dummies])
    scale = np.abs(design).max(axis=0)  # so that cents and millions can stand side by side
    scaled = estimators.estimate(model, data, design / scale)
    coefficients = scaled.coefficients / scale
    classical_errors = scaled.classical_errors / scale
    covariance = scaled.covariance / np.outer(scale, scale)

    terms = slice(len(data.terms))
    dummies = slice(len(data.terms), None)
    fitted = _fitted_response(model.form, design @ coefficients)
    residuals = data.response - fitted
    response_variance = data.mean((data.response - data.mean(data.response)) ** 2)
    regression = Regression(
        estimates=dict(zip(data.terms, coefficients[terms].tolist(), strict=True)),
        errors=tuple(float(error) if np.isfinite(error) else None for error in classical_errors[terms]),
        covariance=tuple(tuple(row) for row in covariance[terms, terms].tolist()),
        effects=_fixed_effects(model, data, coefficients[dummies]),
        mean_effect=data.mean(data.dummies @ coefficients[dummies]),
        smearing=data.mean(np.exp(residuals)) if model.form in LOG_RESPONSE_FORMS else 1.0,
        means=_variable_means(model, data),
        mean_trips=data.mean(data.trips),
        observations=len(design),
        converged=scaled.converged,
        r_squared=1 - data.mean(residuals**2) / (response_variance or 1.0),
        loglike=scaled.loglike,
        first_stage_f=scaled.first_stage_f,
    )
    return Estimation(regression, pd.DataFrame({"fitted": fitted, "residual": residuals}, data.table.index))


def _fitted_response(form: Form, index: Floats) -> Floats:
    """The fitted values on the scale of what was regressed."""
    if form == "poisson":
        return np.exp(index)
    if form == "bounded-linear":
        return index.clip(0, 1)
    return index


def _fixed_effects(
    model: RidershipSpecification, data: Observations, dummy_coefficients: Floats
) -> dict[str, dict[str, float]]:
    """By column and value, each fixed effect. One that has no dummy is 0."""
    effects = {name: dict.fromkeys(data.table.groups(name).texts.tolist(), 0.0) for name in model.fixed_effects}
    for level, coefficient in zip(data.levels, dummy_coefficients.tolist(), strict=True):
        effects[level.column][level.value] = coefficient
    return effects


def _variable_means(model: RidershipSpecification, data: Observations) -> dict[str, float]:
    """Each variable's mean, before any log."""
    means = {}
    for name in model.variables:
        term = data.terms[name]
        means[name] = data.mean(np.exp(term) if name in model.logged_variables else term)
    return means
