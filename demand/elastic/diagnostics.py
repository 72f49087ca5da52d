"""What to know before trusting a fitted demand function."""

from collections.abc import Iterator

from demand.elastic.design_matrix import Observations
from demand.elastic.fit import RidershipFit
from demand.elastic.function import fare_cautions
from demand.elastic.specification import LAGGED_TRIPS

WEAK_INSTRUMENT_F = 10  # the rule of thumb of Staiger and Stock (1997)
_FEW_CLUSTERS = 30  # with fewer, clustered errors are commonly too small
_SHORT_PANEL_PERIODS = 30  # the bias of a lag's coefficient under fixed effects is of order 1 / periods


def fit_warnings(fit: RidershipFit, data: Observations) -> Iterator[str]:
    """A message for each reason to doubt a fit to these observations."""
    model, regression = fit.model, fit.regression
    if not regression.converged:
        yield "The fit did not converge. Do not use it; look for a variable that is set only where trips are 0."
    if "fare" in model.variables:
        yield from fare_cautions(float(fit.elasticities["estimate"]["fare"]))
    for name, f_statistic in regression.first_stage_f.items():
        if f_statistic < WEAK_INSTRUMENT_F:
            yield (
                f"The instruments of {name!r} are weak (F = {f_statistic:.1f}), so its estimate and interval are "
                "unreliable."
            )
    if model.cluster and (clusters := len(data.table.ids(model.cluster, generated=False).texts)) < _FEW_CLUSTERS:
        yield f"There are only {clusters} clusters, so the errors are likely to be too small."
    if model.partial_adjustment:
        yield from _partial_adjustment_warnings(fit, data)


def _partial_adjustment_warnings(fit: RidershipFit, data: Observations) -> Iterator[str]:
    carry_over = fit.regression.estimates[LAGGED_TRIPS]
    if not abs(carry_over) < 1:
        yield f"Trips carry over by {carry_over:.3g} a period, so they never settle: there is no long run."
    periods = len(data.series) / len(set(data.series))
    if fit.model.panel in fit.model.fixed_effects and periods < _SHORT_PANEL_PERIODS:
        yield (
            f"With fixed effects and about {periods:.0f} periods, the carry-over is biased down (Nickell 1981), so "
            "long-run elasticities are likely too near 0."
        )
