"""How a demand function is shown."""

import pandas as pd

from demand import DemandFunction, RidershipFit
from demand.elastic.diagnostics import WEAK_INSTRUMENT_F
from demand.elastic.forms import LOG_RESPONSE_FORMS
from modeshift.report import charts
from modeshift.report.section import Draft, Section


def ridership_section(
    demand: DemandFunction | RidershipFit, *, is_tangent: bool = False, forecast: pd.DataFrame | None = None
) -> Section:
    """Report on a demand function.

    Args:
        demand: A fit, or a function whose coefficients were not estimated.
        is_tangent: Whether the function is the tangent to a choice model.
        forecast: Rows with the trips that were predicted for them.

    Returns:
        The section `ridership`.
    """
    draft = Draft("ridership", "Demand function")
    if isinstance(demand, RidershipFit):
        _show_fit(draft, demand)
    else:
        _show_function(draft, demand, is_tangent)
    if forecast is not None:
        draft.show("forecast", "Forecast", forecast)
    return draft.finished()


def _show_function(draft: Draft, function: DemandFunction, is_tangent: bool) -> None:
    draft.facts |= {"form": function.form, "fitted": False, "constant": function.constant}
    table = pd.DataFrame({"estimate": pd.Series(function.coefficients)}).rename_axis("term")
    draft.show("coefficients", "Coefficients", table.assign(logged=table.index.isin(function.logged)), keyed=True)
    origin = "is the tangent to the choice model at the base point" if is_tangent else "was given, not fitted"
    draft.findings.append(f"The {function.form} demand function {origin}, so it has no standard errors.")


def _show_fit(draft: Draft, fit: RidershipFit) -> None:
    draft.facts |= {"form": fit.model.form, **fit.statistics, "errors": _kind_of_errors(fit)}
    _show_elasticities(draft, fit)
    note = "Fixed effects are not listed." if fit.regression.effects else ""
    draft.show("coefficients", "Coefficients", fit.coefficients, note, keyed=True)
    if fit.model.instruments:
        strength = pd.DataFrame({"F": pd.Series(fit.regression.first_stage_f)}).rename_axis("variable")
        note = f"Under {WEAK_INSTRUMENT_F} is weak."
        draft.show("first_stage", "Strength of the instruments", strength, note, keyed=True)
    else:
        draft.findings.append("These are associations: agencies also set fares and service in answer to demand.")
    if fit.residuals is not None:
        _chart_residuals(draft, fit.residuals, "log of trips" if fit.model.form in LOG_RESPONSE_FORMS else "trips")
    if not fit.converged:
        draft.failure = (
            "The demand function did not converge, so its figures and all that rests on them are unreliable."
        )


def _kind_of_errors(fit: RidershipFit) -> str:
    if fit.model.cluster:
        return f"clustered by {fit.model.cluster}"
    return "HC0" if fit.model.hac_lags is None else "Newey-West"


def _show_elasticities(draft: Draft, fit: RidershipFit) -> None:
    """Their tables, their chart, and a finding for each variable."""
    short_run, long_run = fit.elasticities, fit.long_run_elasticities
    note = "Those of variables that are not logged are at the sample's means."
    if fit.model.partial_adjustment:
        draft.show("elasticities", "Short-run elasticities", short_run, note, keyed=True)
        draft.show("long_run_elasticities", "Long-run elasticities", long_run, keyed=True)
        charted = pd.concat({"short run": short_run, "long run": long_run}).swaplevel()
    else:
        draft.show("elasticities", "Elasticities", short_run, note, keyed=True)
        charted = short_run
    draft.charts.append(charts.intervals("Elasticities with 95% intervals", charted, "elasticity"))

    for name in fit.model.variables:
        row = short_run.loc[name]
        finding = (
            f"The elasticity of trips to {name} is {row['estimate']:.2f} "
            f"(95% interval {row['lower']:.2f} to {row['upper']:.2f})"
        )
        if fit.model.partial_adjustment:
            finding += f", and {long_run['estimate'][name]:.2f} in the long run"
        draft.findings.append(f"{finding}.")


def _chart_residuals(draft: Draft, residuals: pd.DataFrame, response: str) -> None:
    """`response` names what was regressed."""
    fitted, residual = residuals["fitted"], residuals["residual"]
    draft.charts += [
        charts.scatter("Residuals against fitted values", fitted, residual, f"fitted {response}", "residual"),
        charts.scatter("Residuals by row", residuals.index.to_series(), residual, "row", "residual"),
    ]
