"""How a choice model is shown: fitted or given, alone or beside others."""

from collections.abc import Callable, Mapping
from dataclasses import asdict

import pandas as pd

from demand import ChoiceFit, Predictor
from demand.analysis.comparison import Comparison
from demand.analysis.hypotheses import SEGMENTS_ALIKE, HypothesisTest, segments_alike
from demand.errors import ModelError
from modeshift.report import charts
from modeshift.report.attitudes import show_attitudes, show_ranking
from modeshift.report.section import Draft, Section
from modeshift.report.specification import show_specification
from modeshift.report.wording import heading, joined

_SIGNIFICANCE = 0.05  # which the findings call "the 5% level"
_MAX_NAMED_SEGMENTS = 8  # in a finding; the table has them all
_BIC_TIE = 0.05  # a smaller lead would be printed as 0.0


def choice_draft() -> Draft:
    """The empty section of a choice model."""
    return Draft("choice", "Choice model")


def show_given(draft: Draft, predictor: Predictor, with_finding: bool) -> None:
    """Add a model that was typed in or published."""
    draft.facts |= {"model": predictor.model.name, "fitted": False}
    draft.show("parameters", "Coefficients, as given", predictor.params.to_frame(), keyed=True)
    show_specification(draft, predictor)
    if with_finding:
        draft.findings.append(f"The {predictor.model.name} was given, not fitted, so it has no standard errors.")


def show_class_counts(draft: Draft, fits: Mapping[int, ChoiceFit], kept: int) -> None:
    """Add the fit of each number of latent classes."""
    statistics = pd.DataFrame([fit.statistics for fit in fits.values()], pd.Index(fits, name="classes"))
    table = statistics[["estimated_parameters", "loglike", "bic", "converged"]].assign(kept=statistics.index == kept)
    draft.show("class_counts", "Number of classes", table, "The lowest BIC is kept.")


def show_fit(draft: Draft, fit: ChoiceFit, simulated: bool) -> None:
    """Add a fit's statistics, tables and findings. `simulated` says that the survey's answers are."""
    record = fit.estimation
    if simulated:
        draft.title = "Choice model (fitted to simulated answers)"
    if not fit.converged:
        draft.failure = "The choice model did not converge, so its figures and all that rests on them are unreliable."
    draft.facts |= {"model": fit.title, "engine": record.engine, **fit.statistics, "iterations": record.iterations}
    _show_coefficients(draft, fit, simulated)
    show_specification(draft, fit)
    show_ranking(draft, fit)
    _show_nests(draft, fit.nests)
    show_attitudes(draft, fit)
    _show_random_coefficients(draft, fit)
    _show_segments(draft, fit)


def _show_coefficients(draft: Draft, fit: ChoiceFit, simulated: bool) -> None:
    record = fit.estimation
    table = fit.coefficients
    kind = "clustered by respondent" if record.respondents else "the sandwich estimate"
    note = f"Robust errors are {kind}; t, p and the interval use them. A fixed or bound parameter has none."
    draft.show("parameters", "Coefficients", table, note, keyed=True)
    if table["robust_se"].notna().any():
        unit = "each on its own scale; grey where the interval holds 0"
        draft.charts.append(charts.intervals("Coefficients with 95% intervals", table, unit, separate_scales=True))

    choices = "simulated choices" if simulated else "choices"
    by_whom = f" by {record.respondents:,} respondents" if record.respondents else ""
    p_values = table["p"].drop(fit.nests.index).dropna()  # lambdas are tested against 1, and not 0
    significant = int((p_values < _SIGNIFICANCE).sum())
    against_constants = "" if (rho := fit.constants_rho_squared) is None else f" ({rho:.3f} against constants alone)"
    draft.findings.append(
        f"A {fit.title} was fitted to {record.observations:,} {choices}{by_whom}. Its rho-squared is "
        f"{fit.rho_squared:.3f}{against_constants}, and {significant} of {len(p_values)} estimates differ from 0 at "
        "the 5% level."
    )


def _show_nests(draft: Draft, nests: pd.DataFrame) -> None:
    if nests.empty:
        return
    draft.show(
        "nests", "Nests", nests, "Mu, Biogeme's convention, is 1 / lambda. A lambda of 1 is no nest.", keyed=True
    )
    for name, nest in nests.dropna(subset="p").iterrows():
        if nest["p"] < _SIGNIFICANCE and nest["lambda"] > 1:
            verdict = "is above 1, so the data speak against this nesting"
        elif nest["p"] < _SIGNIFICANCE:
            verdict = "differs from 1, so the nest matters"
        else:
            verdict = "could be 1, so the nest may add nothing"
        draft.findings.append(f"At the 5% level, {name} ({nest['lambda']:.3g}) {verdict}.")


def _show_random_coefficients(draft: Draft, fit: ChoiceFit) -> None:
    table = fit.random_coefficients
    if table.empty:
        return
    mixing = fit.model.mixture.random
    note = ""
    if mixing.log_scaled:
        note = (
            "Lognormal parameters above are those of the coefficient's logarithm; these figures are the coefficient's. "
            "In a ratio or a test, NAME is the median, and log_mean_NAME is the parameter above."
        )
    draft.facts["draws"] = mixing.draws
    draft.show("random", "Random coefficients", table, note, keyed=True)


def _show_segments(draft: Draft, fit: ChoiceFit) -> None:
    segments = fit.segments
    if segments.empty:
        return
    record = fit.estimation
    draft.show("segments", "Segments", segments)
    shares = [f"{label} {share:.0%}" for label, share in segments["share"].head(_MAX_NAMED_SEGMENTS).items()]
    finding = f"The segments' shares are {joined(shares)}."
    if record.optima:
        draft.facts |= {"starts": len(record.optima), "starts_agreeing": record.starts_agreeing}
        finding += f" {record.starts_agreeing} of {len(record.optima)} random starts reached this optimum."
    draft.findings.append(finding)
    draft.facts["pooled_loglike"] = record.pooled_loglike

    if fit.model.mixture.has_unobserved_segments and fit.survey is not None:
        draft.show("posterior", "Posterior membership", fit.posterior(), detail=True)
    if fit.model.mixture.can_test_pooling:
        show_test(draft, "likelihood ratio", _pooling_test(fit.likelihood_ratio))
        show_test(draft, "Wald", _pooling_test(lambda: segments_alike(fit)))


def _pooling_test(run_test: Callable[[], HypothesisTest]) -> HypothesisTest:
    """Nobody asked for this test, so its not applying is no fault in the study. The reason becomes its note."""
    try:
        return run_test()
    except ModelError as error:
        return HypothesisTest(SEGMENTS_ALIKE, statistic=float("nan"), df=0, p=float("nan"), note=str(error))


def show_test(draft: Draft, name: str, test: HypothesisTest) -> None:
    """Add a row to the section's table of tests."""
    earlier = draft.tables["tests"].frame.to_dict("records") if "tests" in draft.tables else []
    table = pd.DataFrame([*earlier, {"test": name, **asdict(test)}])
    draft.show("tests", "Tests", table, "A small p speaks against the hypothesis.")


def show_comparison(comparison: Comparison, simulated: bool = False) -> Section:
    """The section that sets several fits side by side."""
    draft = Draft("comparison", "Models compared (on simulated answers)" if simulated else "Models compared")
    table = comparison.table.rename(index={name: heading(name) for name in comparison.statistics.index})
    draft.show("table", "Estimates, with robust errors in brackets", table.rename_axis("parameter"), named=True)
    statistics = comparison.statistics.T.infer_objects().rename_axis("model")
    draft.show("statistics", "Fit", statistics, keyed=True, detail=True)
    draft.show("estimates", "Estimates", comparison.estimates, named=True, keyed=True, detail=True)
    draft.show("errors", "Robust errors", comparison.errors, named=True, keyed=True, detail=True)

    converged = statistics[statistics["converged"].astype(bool)]
    if comparison.same_choices and len(converged) > 1:
        draft.findings.append(_bic_finding(converged["bic"]))
    if len(converged) < len(statistics):
        failed = statistics.index.difference(converged.index)
        draft.failure = f"{joined([repr(name) for name in failed])} did not converge."
    return draft.finished()


def _bic_finding(bic: "pd.Series[float]") -> str:
    ranked = bic.sort_values()
    best, runner_up = ranked.index[:2]
    lead = ranked.iloc[1] - ranked.iloc[0]
    if lead < _BIC_TIE:
        return f"Of {len(bic)} models, {best!r} and {runner_up!r} share the lowest BIC."
    return f"Of {len(bic)} models, {best!r} has the lowest BIC, {lead:.1f} below that of {runner_up!r}."
