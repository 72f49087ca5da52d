"""How the design of an experiment, and its rehearsal on simulated respondents, are shown."""

from demand import Experiment, Predictor
from demand.experiments.rehearsal import Rehearsal
from demand.experiments.search import ExperimentDesign
from modeshift.report import charts
from modeshift.report.section import Draft, Section


def design_section(experiment: Experiment, design: ExperimentDesign) -> Section:
    """The scenarios, their balance, and the respondents that they need."""
    facts = {"blocks": experiment.blocks, "tasks": experiment.tasks, "d_error": design.d_error}
    draft = Draft("design", "Experiment design", facts)
    note = (
        "The respondents at which an estimate equal to its prior would just be significant at 5%. Double it for 80% "
        "power."
    )
    draft.show("sample_sizes", "Sample size", design.sample_sizes, note, keyed=True)
    draft.show("balance", "Level balance", design.balance, detail=True)
    draft.show("scenarios", "Scenarios", design.scenarios, detail=True)

    finding = (
        f"The design of {experiment.blocks} blocks of {experiment.tasks} has a D-error of {design.d_error:.4g} for one "
        "respondent."
    )
    needed = design.sample_sizes["respondents_needed"].dropna()  # a parameter with a prior of 0 has no such number
    if not needed.empty:
        draft.charts.append(charts.bars("Respondents needed", needed.to_frame(), "respondents"))
        finding += f" The hardest parameter, {needed.idxmax()}, needs at least {needed.max():,.0f} respondents."
    draft.findings.append(finding)
    return draft.finished()


def rehearsal_section(rehearsal: Rehearsal, truth: Predictor, respondents: int) -> Section:
    """The simulated shares, and the model that gave them."""
    answers = rehearsal.choices["choice"]
    draft = Draft("rehearsal", "Simulated answers", {"respondents": respondents, "choices": len(answers)})
    shares = answers.value_counts(normalize=True).reindex(list(truth.model.alternatives), fill_value=0.0)
    draft.show("shares", "Simulated shares", shares.rename("share").rename_axis("alternative").to_frame(), keyed=True)
    values = truth.params.rename("value").to_frame()
    draft.show("truth", "The coefficients that answered", values, keyed=True, detail=True)
    draft.findings.append(
        f"{len(answers):,} answers of {respondents:,} respondents were simulated from a {truth.model.name}."
    )
    return draft.finished()
