"""How the analyses of a fit are shown: ratios, elasticities, what-ifs, validation and the cross-check."""

from collections.abc import Mapping

import pandas as pd

from demand.analysis.comparison import Comparison
from demand.analysis.draws import DrawsCheck
from demand.analysis.validation import Validation
from demand.specification.mixture import MEDIAN
from demand.specification.segmentation import EVERYONE
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.section import Draft
from modeshift.report.wording import heading
from modeshift.rounding import number

_METHOD_NAMES = {"delta": "the delta method", "krinsky-robb": "Krinsky-Robb draws", "bootstrap": "the bootstrap"}
_MAX_RATIO_FINDINGS = 6  # the table has them all
_ENGINES_AGREE = 1e-3  # in log-likelihood; each engine stops well within this of a maximum


def show_ratios(draft: Draft, ratios: Mapping[str, pd.DataFrame], method: str, currency: str) -> None:
    """Add the tables that `ChoiceFit.ratio` gave, by name. A name that ends in ``_per_h`` is money an hour."""
    note = f"Intervals are by {_METHOD_NAMES[method]}."
    plain = {name: table for name, table in ratios.items() if table.index.nlevels == 1}
    at_values = {name: _by_point(table) for name, table in ratios.items() if name not in plain}
    rows = []
    for key, title, tables in (("ratios", "Ratios", plain), ("ratios_at", "Ratios at given values", at_values)):
        if tables:
            table = pd.concat(tables, names=["ratio"])
            has_segments = set(table.index.get_level_values("segment")) != {EVERYONE}
            draft.show(key, title, table if has_segments else table.droplevel("segment"), note, keyed=True)
            rows += table.reset_index().to_dict("records")
    for row in rows[:_MAX_RATIO_FINDINGS]:
        name, unit = _name_and_unit(row["ratio"], currency)
        where = f" with {row['at']}" if "at" in row else ""
        draft.findings.append(
            f"{name}{_for_whom(row['segment'])}{where} is {number(row['estimate'], 3)}{unit} "
            f"(95% interval {number(row['lower'], 3)} to {number(row['upper'], 3)})."
        )
    for name, table in at_values.items():
        if len(table) > 1:
            shown = table if len(table.index.unique("segment")) > 1 else table.droplevel("segment")
            words, unit = _name_and_unit(name, currency)
            draft.charts.append(charts.intervals(f"{words} at given values", shown, unit.strip()))


def _by_point(table: pd.DataFrame) -> pd.DataFrame:
    """With the columns' values as one level, such as "income = 20", since ratios may read different columns."""
    columns = table.index.names[:-1]
    labels = [
        (", ".join(f"{column} = {value}" for column, value in zip(columns, values, strict=True)), segment)
        for *values, segment in table.index
    ]
    return table.set_axis(pd.MultiIndex.from_tuples(labels, names=["at", "segment"]))


def _name_and_unit(ratio: str, currency: str) -> tuple[str, str]:
    unit = f" {currency} an hour".replace("  ", " ") if ratio.endswith("_per_h") else ""
    return heading(ratio.removesuffix("_per_h")), unit


def show_ratio_distributions(draft: Draft, summaries: "Mapping[str, pd.Series[float]]", currency: str) -> None:
    """Add what `ChoiceFit.ratio_distribution` gave, by name."""
    table = pd.DataFrame(summaries).T.rename_axis("ratio")
    note = "Over the sample's choices, segments and draws. It shows how people differ, not the estimates' uncertainty."
    draft.show("ratio_distributions", "Ratios over the sample", table, note, keyed=True)
    for ratio, row in table.head(_MAX_RATIO_FINDINGS).iterrows():
        name, unit = _name_and_unit(str(ratio), currency)
        draft.findings.append(
            f"{name} has a median of {number(row['median'], 3)}{unit} over the sample, nine tenths of which lies from "
            f"{number(row['p5'], 3)} to {number(row['p95'], 3)}."
        )


def show_conditional_coefficients(draft: Draft, table: pd.DataFrame) -> None:
    """Add the table that `ChoiceFit.conditional_coefficients` gave."""
    note = "Each respondent's mean and standard deviation, given their choices."
    draft.show("conditional_coefficients", "Conditional coefficients", table, note, detail=True, named=True)


def show_draws_check(draft: Draft, check: DrawsCheck) -> None:
    """Add the refit on twice as many draws. The check itself warns if the estimates are not stable."""
    draft.facts |= {"draws_stable": check.stable, "doubled_draws_loglike": check.loglikes[1]}
    title = f"Refitted on {check.draws[1]:,} draws"
    draft.show("draws_check", title, check.estimates, "The shift is in robust standard errors.", keyed=True)
    draft.findings.append(check.verdict)


def _for_whom(segment: str) -> str:
    if segment == EVERYONE:
        return ""
    return " at the median tastes" if segment == MEDIAN else f" for segment {segment}"


def show_elasticities(draft: Draft, table: pd.DataFrame, arc_change: float | None) -> None:
    """Add point elasticities, or arc ones for this proportional change."""
    title = "Point elasticities" if arc_change is None else f"Arc elasticities for a change of {arc_change:+.0%}"
    draft.show("elasticities", title, table, "Of each alternative's share of the sample, to each variable.", keyed=True)


def show_marginal_effects(draft: Draft, table: pd.DataFrame) -> None:
    """Add the table that `Predictor.marginal_effects` gave."""
    draft.show("marginal_effects", "Marginal effects", table, "The change in each share for one unit.", keyed=True)


def show_what_ifs(draft: Draft, cases: Mapping[str, pd.DataFrame]) -> None:
    """Add the tables that `Predictor.what_if` gave, by name."""
    table = pd.concat(cases, names=["case"])
    draft.show("what_if", "Shares under each what-if", table.add_suffix("_share"), keyed=True)
    draft.charts.append(charts.bars("Change in shares", 100 * table[["change"]], "percentage points"))


def show_validation(draft: Draft, validation: Validation, folds: int) -> None:
    """Add the scores and the calibration of a cross-validation."""
    note = f"Each of {folds} folds of respondents is predicted from a fit on the others. A lower log loss is better."
    draft.show("validation", "Validation", validation.scores, note, keyed=True)
    draft.show("validation_shares", "Shares out of sample", validation.shares.add_suffix("_share"))
    draft.show("confusion", "Chosen against likeliest, out of sample", validation.confusion, keyed=True, detail=True)
    draft.show("calibration", "Calibration out of sample", validation.calibration, detail=True)
    curves = {
        str(alternative): points.set_index("predicted")["observed"]
        for alternative, points in validation.calibration.groupby("alternative", sort=False)
    }
    chart = charts.lines("Calibration out of sample", curves, "predicted", "observed", guide=("diagonal", 0))
    draft.charts.append(chart)

    log_loss = validation.scores["log_loss"]
    hit_rate = validation.scores["hit_rate"]
    finding = (
        f"On respondents it has not seen, the model picks {hit_rate['model']:.0%} of choices, with a log loss of "
        f"{log_loss['model']:.3f}."
    )
    if "gradient boosting" in log_loss:
        if log_loss["gradient boosting"] < log_loss["model"]:
            verdict = "fit is left unused, or a column gives the choice away"
        else:
            verdict = "they find nothing that it misses"
        finding += f" Boosted trees on the same columns reach {log_loss['gradient boosting']:.3f}, so {verdict}."
    draft.findings.append(finding)


def show_cross_check(draft: Draft, engines: Comparison) -> None:
    """Add the two engines' fits, and warn if they disagree."""
    first, second = engines.statistics.loc["loglike"].to_numpy(dtype=float)
    gap = float(abs(second - first))
    draft.facts["engines_differ_by"] = gap
    draft.show("cross_check", "Both engines, with robust errors in brackets", engines.table.rename_axis("parameter"))
    draft.findings.append(f"The log-likelihoods of modeshift and Biogeme differ by {gap:.1e}.")
    draft.findings.append(" ".join(engines.notes))
    draft.facts["cross_check_notes"] = " ".join(engines.notes)
    if gap > _ENGINES_AGREE:
        warn(f"The two engines differ by {gap:.3g} in log-likelihood. One has stopped short or at another optimum.")
