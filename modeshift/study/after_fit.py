"""Running the analyses that [choice] asks of a fit."""

from demand import ChoiceFit
from modeshift.report import after_fit as views
from modeshift.report.fit import show_test
from modeshift.report.section import Draft
from modeshift.study.choice_keys import ChoiceKeys

NEED_A_FIT = frozenset({"ratios", "wald"})  # these keys work on a saved fit too
NEED_A_SURVEY = frozenset(
    {"hausman_mcfadden", "elasticities", "marginal_effects", "what_if", "validation", "cross_check"}
)


def run_analyses(draft: Draft, keys: ChoiceKeys, fit: ChoiceFit, seed: int, currency: str) -> None:
    """Add each analysis that the keys ask for to the fit's section."""
    if keys.ratios:
        ratios = {
            name: fit.ratio(text, method=keys.intervals, draws=keys.replicates, seed=seed)
            for name, text in keys.ratios.items()
        }
        views.show_ratios(draft, ratios, keys.intervals, currency)
    for restriction in keys.wald:
        show_test(draft, "Wald", fit.wald(restriction))

    survey = fit.survey
    if survey is None:
        return
    for alternative in keys.hausman_mcfadden:
        show_test(draft, "Hausman-McFadden", fit.hausman_mcfadden(alternative))
    if keys.elasticities:
        elasticities = fit.elasticities(survey, keys.elasticities, change=keys.arc_change)
        views.show_elasticities(draft, elasticities, keys.arc_change)
    if keys.marginal_effects:
        views.show_marginal_effects(draft, fit.marginal_effects(survey, keys.marginal_effects))
    if keys.what_if:
        views.show_what_ifs(draft, {name: fit.what_if(survey, changes) for name, changes in keys.what_if.items()})
    if asked := keys.validation:
        validation = fit.validate(folds=asked.folds, by=asked.by, yardstick=asked.yardstick, seed=seed)
        views.show_validation(draft, validation, asked.folds)
    if keys.cross_check:
        views.show_cross_check(draft, fit.cross_check())
