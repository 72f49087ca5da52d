"""Running the analyses that [choice] asks of a fit."""

from demand import ChoiceFit
from demand.analysis.meanings import single_valued_names
from demand.analysis.points import columns_read
from modeshift.errors import StudyError
from modeshift.report import after_fit as views
from modeshift.report.fit import show_test
from modeshift.report.section import Draft
from modeshift.study.choice_keys import ChoiceKeys
from survey_data.errors import suggestion
from survey_data.expressions import Expression

NEED_A_FIT = frozenset({"ratios", "ratios_at", "wald"})  # these keys work on a saved fit too
NEED_A_SURVEY = frozenset(
    {"hausman_mcfadden", "elasticities", "marginal_effects", "what_if", "validation", "cross_check"}
    | {"ratio_distributions", "conditional_coefficients", "check_draws"}
)


def run_analyses(draft: Draft, keys: ChoiceKeys, fit: ChoiceFit, seed: int, currency: str) -> None:
    """Add each analysis that the keys ask for to the fit's section."""
    _run_ratios(draft, keys, fit, seed, currency)
    for restriction in keys.wald:
        show_test(draft, "Wald", fit.wald(restriction))

    survey = fit.survey
    if survey is None:
        return
    spread_out = {name: keys.ratios[name] for name in keys.ratio_distributions}
    if spread_out:
        summaries = {name: fit.ratio_distribution(text) for name, text in spread_out.items()}
        views.show_ratio_distributions(draft, summaries, currency)
    if keys.conditional_coefficients:
        views.show_conditional_coefficients(draft, fit.conditional_coefficients(spread_out))
    if keys.check_draws:
        views.show_draws_check(draft, fit.check_draws())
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


def _run_ratios(draft: Draft, keys: ChoiceKeys, fit: ChoiceFit, seed: int, currency: str) -> None:
    """Add each ratio, at the values of those columns that it reads."""
    for name in keys.ratio_distributions:
        if name not in keys.ratios:
            advice = suggestion(name, keys.ratios)
            raise StudyError(f"`ratio_distributions` lists {name!r}, which is not among the `ratios`. {advice}".strip())
    expressions = {name: Expression(text, f"the ratio {text!r}") for name, text in keys.ratios.items()}
    columns = {name: columns_read(fit, expression, keys.ratios_at) for name, expression in expressions.items()}
    if unread := set(keys.ratios_at).difference(*columns.values()):
        raise StudyError(f"`ratios_at` gives {min(unread)!r}, which is not a column that any ratio reads. Remove it.")

    ratios = {}
    parameters = single_valued_names(fit.model)
    for name, expression in expressions.items():
        at = {column: keys.ratios_at[column] for column in columns[name]}
        has_only_a_distribution = name in keys.ratio_distributions and not parameters.issuperset(expression.names)
        if at or not has_only_a_distribution:
            ratios[name] = fit.ratio(expression.text, at=at, method=keys.intervals, draws=keys.replicates, seed=seed)
    views.show_ratios(draft, ratios, keys.intervals, currency)
