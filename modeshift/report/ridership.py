"""How a demand function is shown."""

import pandas as pd

from demand import DemandFunction, RidershipFit
from modeshift.report import charts
from modeshift.report.section import Draft


def show_function(draft: Draft, function: DemandFunction, tangent: bool) -> None:
    draft.facts |= {"form": function.form, "fitted": False, "constant": function.constant}
    table = pd.DataFrame({"estimate": pd.Series(function.coefficients)}).rename_axis("term")
    draft.show("coefficients", "Coefficients", table.assign(logged=table.index.isin(function.logged)), keyed=True)
    origin = "is the tangent to the choice model at the base point" if tangent else "was given, not fitted"
    draft.findings.append(f"The {function.form} demand function {origin}, so it has no standard errors.")


def show_fit(draft: Draft, fit: RidershipFit) -> None:
    model, record = fit.model, fit.regression
    errors = f"clustered by {model.cluster}" if model.cluster else "HC0" if model.hac_lags is None else "Newey-West"
    draft.facts |= {"form": model.form, **fit.statistics, "errors": errors}
    short, long = fit.elasticities, fit.long_run_elasticities
    note = "Those of variables that are not logged are at the sample's means."
    draft.show(
        "elasticities",
        "Short-run elasticities" if model.partial_adjustment else "Elasticities",
        short,
        note,
        keyed=True,
    )
    if model.partial_adjustment:
        draft.show("long_run_elasticities", "Long-run elasticities", long, keyed=True)
    draft.show(
        "coefficients",
        "Coefficients",
        fit.coefficients,
        "Fixed effects are not listed." * bool(record.effects),
        keyed=True,
    )
    if record.first_stage_f:
        strength = pd.DataFrame({"F": pd.Series(record.first_stage_f)}).rename_axis("variable")
        draft.show("first_stage", "Strength of the instruments", strength, "Under 10 is weak.", keyed=True)
    both = pd.concat({"short run": short, "long run": long}).swaplevel() if model.partial_adjustment else short
    draft.charts.append(charts.intervals("Elasticities with 95% intervals", both, "elasticity"))
    if fit.residuals is not None:
        fitted, residual = fit.residuals["fitted"], fit.residuals["residual"]
        scale = "log of trips" if model.form in ("log-log", "semi-log") else "trips"
        draft.charts.append(
            charts.scatter("Residuals against fitted values", fitted, residual, f"fitted {scale}", "residual")
        )
        draft.charts.append(
            charts.scatter("Residuals by row", fit.residuals.index.to_series(), residual, "row", "residual")
        )
    for name, (estimate, _, lower, upper) in zip(short.index, short.to_numpy(), strict=True):
        later = f", and {long['estimate'][name]:.2f} in the long run" if model.partial_adjustment else ""
        draft.findings.append(
            f"The elasticity of trips to {name} is {estimate:.2f} (95% interval {lower:.2f} to {upper:.2f}){later}."
        )
    if not model.instruments:
        draft.findings.append("These are associations: agencies also set fares and service in answer to demand.")
    if not fit.converged:
        draft.failure = (
            "The demand function did not converge, so its figures and all that rests on them are unreliable."
        )
