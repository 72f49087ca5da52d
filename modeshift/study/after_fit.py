"""What a study asks of a fit: ratios, elasticities, what-ifs, tests, validation and the cross-check."""

import pandas as pd

from demand import ChoiceFit
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.fit import show_test
from modeshift.report.section import Draft
from modeshift.report.wording import heading, number
from modeshift.study.choice_keys import ChoiceKeys, ValidationKeys

_ENGINES_AGREE = 1e-3


def show_requests(draft: Draft, keys: ChoiceKeys, fit: ChoiceFit, seed: int, currency: str) -> None:
    if keys.ratios:
        _show_ratios(draft, keys, fit, seed, currency)
    for restriction in keys.wald:
        show_test(draft, "Wald", fit.wald(restriction))
    if fit.workings is None:
        return
    survey = fit.workings[0]
    for alternative in keys.hausman_mcfadden:
        show_test(draft, "Hausman-McFadden", fit.hausman_mcfadden(alternative))
    if keys.elasticities:
        kind = (
            "Point elasticities"
            if keys.arc_change is None
            else f"Arc elasticities for a change of {keys.arc_change:+.0%}"
        )
        table = fit.elasticities(survey, keys.elasticities, change=keys.arc_change)
        draft.show(
            "elasticities", kind, table, "Of each alternative's share of the sample, to each variable.", keyed=True
        )
    if keys.marginal_effects:
        table = fit.marginal_effects(survey, keys.marginal_effects)
        draft.show("marginal_effects", "Marginal effects", table, "The change in each share for one unit.", keyed=True)
    if keys.what_if:
        cases = pd.concat(
            {name: fit.what_if(survey, changes) for name, changes in keys.what_if.items()}, names=["case"]
        )
        draft.show("what_if", "Shares under each what-if", cases.add_suffix("_share"), keyed=True)
        draft.charts.append(charts.bars("Change in shares", 100 * cases[["change"]], "percentage points"))
    if keys.validation:
        _show_validation(draft, keys.validation, fit, seed)
    if keys.cross_check:
        both = fit.cross_check()
        apart = abs(float(both.statistics.loc["loglike"].astype(float).diff().iloc[-1]))  # type: ignore[arg-type]
        draft.facts["engines_differ_by"] = apart
        draft.show("cross_check", "Both engines, with robust errors in brackets", both.table.rename_axis("parameter"))
        draft.findings.append(f"The log-likelihoods of modeshift and Biogeme differ by {apart:.1e}.")
        if apart > _ENGINES_AGREE:
            warn(
                f"The two engines differ by {apart:.3g} in log-likelihood. One has stopped short or at another optimum."
            )


def _show_ratios(draft: Draft, keys: ChoiceKeys, fit: ChoiceFit, seed: int, currency: str) -> None:
    each = {
        n: fit.ratio(text, method=keys.intervals, draws=keys.replicates, seed=seed) for n, text in keys.ratios.items()
    }
    table = pd.concat(each, names=["ratio"])
    pooled = set(table.index.get_level_values("segment")) == {"all"}
    method = {"delta": "the delta method", "krinsky-robb": "Krinsky-Robb draws", "bootstrap": "the bootstrap"}[
        keys.intervals
    ]
    draft.show(
        "ratios", "Ratios", table.droplevel("segment") if pooled else table, f"Intervals are by {method}.", keyed=True
    )
    for (name, segment), (estimate, _, lower, upper) in zip(table.index[:6], table.to_numpy(), strict=False):
        unit = f" {currency} an hour".replace("  ", " ") if name.endswith("_per_h") else ""
        whom = {"all": "", "median": " at the median tastes"}.get(segment, f" for segment {segment}")
        draft.findings.append(
            f"{heading(name.removesuffix('_per_h'))}{whom} is {number(estimate, 3)}{unit} (95% interval "
            f"{number(lower, 3)} to {number(upper, 3)})."
        )


def _show_validation(draft: Draft, keys: ValidationKeys, fit: ChoiceFit, seed: int) -> None:
    found = fit.validate(folds=keys.folds, by=keys.by, yardstick=keys.yardstick, seed=seed)
    note = (
        f"Each of {keys.folds} folds of respondents is predicted from a fit on the others. A lower log loss is better."
    )
    draft.show("validation", "Validation", found.scores, note, keyed=True)
    draft.show("validation_shares", "Shares out of sample", found.shares.add_suffix("_share"))
    draft.show("confusion", "Chosen against likeliest, out of sample", found.confusion, keyed=True, detail=True)
    draft.show("calibration", "Calibration out of sample", found.calibration, detail=True)
    curves = {
        str(name): own.set_index("predicted")["observed"]
        for name, own in found.calibration.groupby("alternative", sort=False)
    }
    draft.charts.append(
        charts.lines("Calibration out of sample", curves, "predicted", "observed", guide=("diagonal", 0))
    )
    loss, hits = found.scores["log_loss"], found.scores["hit_rate"]
    finding = (
        f"On respondents it has not seen, the model picks {hits['model']:.0%} of choices, with a log loss of "
        f"{loss['model']:.3f}."
    )
    if keys.yardstick:
        verdict = (
            "fit is left unused, or a column gives the choice away"
            if loss["gradient boosting"] < loss["model"]
            else "they find nothing that it misses"
        )
        finding += f" Boosted trees on the same columns reach {loss['gradient boosting']:.3f}, so {verdict}."
    draft.findings.append(finding)
