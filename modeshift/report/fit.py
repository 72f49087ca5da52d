"""How a fitted choice model, and several side by side, are shown."""

from dataclasses import asdict
from functools import partial

import pandas as pd

from demand import ChoiceFit, ObservedSegments
from demand.analysis.comparison import Comparison
from demand.analysis.hypotheses import HypothesisTest, segments_alike
from demand.errors import ModelError
from demand.estimation.mixture import SAME_OPTIMUM
from modeshift.report import charts
from modeshift.report.section import Draft, Section
from modeshift.report.wording import heading, joined


def show_fit(draft: Draft, fit: ChoiceFit, simulated: bool) -> None:
    record = fit.estimation
    draft.title = "Choice model (fitted to simulated answers)" if simulated else draft.title
    draft.facts |= {"model": fit.title, "engine": record.engine, **fit.statistics, "iterations": record.iterations}
    clustered = "clustered by respondent" if record.respondents else "the sandwich estimate"
    note = f"Robust errors are {clustered}; t, p and the interval use them. A fixed or bound parameter has none."
    table = fit.coefficients
    draft.show("parameters", "Coefficients", table, note, keyed=True)
    if table["robust_se"].notna().any():
        unit = "each on its own scale; grey where the interval holds 0"
        draft.charts.append(charts.intervals("Coefficients with 95% intervals", table, unit, own_scales=True))
    if not fit.model.tree.flat:
        draft.show(
            "nests",
            "Nests",
            fit.nests,
            "Mu, Biogeme's convention, is 1 / lambda. A lambda of 1 is no nest.",
            keyed=True,
        )
    if fit.model.random:
        note = (
            "Lognormal parameters above are those of the coefficient's logarithm; these figures are the coefficient's."
        )
        draft.facts["draws"] = fit.model.random.draws
        draft.show(
            "random",
            "Random coefficients",
            fit.random_coefficients,
            note * any("log" in d for d in fit.model.random.distributions.values()),
            keyed=True,
        )

    if not fit.converged:
        draft.failure = "The choice model did not converge, so its figures and all that rests on them are unreliable."
    who = f" by {record.respondents:,} respondents" if record.respondents else ""
    tastes = table["p"].drop(fit.nests.index)
    clear, tested = int((tastes < 0.05).sum()), int(tastes.notna().sum())
    draft.findings.append(
        f"A {fit.title} was fitted to {record.observations:,} {'simulated ' * simulated}choices{who}. Its rho-squared "
        f"is {fit.rho_squared:.3f}, and {clear} of {tested} estimates differ from 0 at the 5% level."
    )
    for name, scale, p in zip(fit.nests.index, fit.nests["lambda"], fit.nests["p"], strict=True):
        if pd.notna(p):
            verdict = "differs from 1, so the nest matters" if p < 0.05 else "could be 1, so the nest may add nothing"
            draft.findings.append(f"At the 5% level, {name} ({scale:.3g}) {verdict}.")
    if fit.model.segments:
        _show_segments(draft, fit)


def _show_segments(draft: Draft, fit: ChoiceFit) -> None:
    record, segments = fit.estimation, fit.segments
    draft.show("segments", "Segments", segments)
    shares = joined([f"{label} {share:.0%}" for label, share in segments["share"].head(8).items()])
    finding = f"The segments' shares are {shares}."
    if record.optima:
        agreed = sum(optimum > max(record.optima) - SAME_OPTIMUM for optimum in record.optima)
        draft.facts |= {"starts": len(record.optima), "starts_agreeing": agreed}
        finding += f" {agreed} of {len(record.optima)} random starts reached this optimum."
    draft.findings.append(finding)
    draft.facts["pooled_loglike"] = record.pooled_loglike
    if not isinstance(fit.model.segments, ObservedSegments):
        if fit.workings:
            draft.show("posterior", "Posterior membership", fit.posterior(), detail=True)
        return
    for name, test in (("likelihood ratio", fit.likelihood_ratio), ("Wald", partial(segments_alike, fit))):
        try:
            show_test(draft, name, test())
        except ModelError as error:  # nobody asked for this test, so its not applying is no fault in the study
            show_test(draft, name, HypothesisTest("all segments are alike", float("nan"), 0, float("nan"), str(error)))


def show_test(draft: Draft, name: str, test: HypothesisTest) -> None:
    rows = draft.tables["tests"].frame.to_dict("records") if "tests" in draft.tables else []
    table = pd.DataFrame([*rows, {"test": name, **asdict(test)}])
    draft.show("tests", "Tests", table, "A small p speaks against the hypothesis.")


def show_comparison(comparison: Comparison, simulated: bool = False) -> Section:
    draft = Draft("comparison", "Models compared (on simulated answers)" if simulated else "Models compared")
    table = comparison.table.rename(index={name: heading(name) for name in comparison.statistics.index})
    draft.show("table", "Estimates, with robust errors in brackets", table.rename_axis("parameter"), named=True)
    statistics = comparison.statistics.T.infer_objects().rename_axis("model")
    draft.show("statistics", "Fit", statistics, keyed=True, detail=True)
    draft.show("estimates", "Estimates", comparison.estimates, named=True, keyed=True, detail=True)
    draft.show("errors", "Robust errors", comparison.errors, named=True, keyed=True, detail=True)
    sound = statistics[statistics["converged"].astype(bool)]
    if comparison.same_choices and len(sound) > 1:
        ranked = sound["bic"].sort_values()
        (first, second), lead = ranked.index[:2], ranked.iloc[1] - ranked.iloc[0]
        verdict = f"{first!r} has the lowest BIC, {lead:.1f} below that of {second!r}"
        tie = f"{first!r} and {second!r} share the lowest BIC"
        draft.findings.append(f"Of {len(sound)} models, {verdict if lead >= 0.05 else tie}.")
    if len(sound) < len(statistics):
        draft.failure = f"{joined([repr(name) for name in statistics.index.difference(sound.index)])} did not converge."
    return draft.finished()
