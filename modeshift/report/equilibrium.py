"""How an equilibrium and its welfare are shown."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from modeshift.appraisal.today import Redesign
from modeshift.equilibrium.anticipation import Anticipated
from modeshift.equilibrium.implied import TAIL_SHARE
from modeshift.equilibrium.solution import Equilibrium
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.gains import show_redesign
from modeshift.report.section import Chart, Draft, Section
from modeshift.report.services.base import ServiceView
from modeshift.report.wording import joined, money
from modeshift.rounding import number

_LEAST_GAP_DRAWN = 1e-12  # a log scale cannot show 0
_LEAST_ROUNDS_DRAWN = 3
_USE_WORDS = {"ride": "riding", "wait": "waiting", "transfer": "transferring", "walk": "walking"}


def convergence_charts(gaps: "Mapping[str, pd.Series[float]]") -> list[Chart]:
    """The gap by round, for each named path; no chart if every path settled at once."""
    drawn = {name: path[np.isfinite(path)].clip(lower=_LEAST_GAP_DRAWN) for name, path in gaps.items()}
    if max(map(len, drawn.values())) < _LEAST_ROUNDS_DRAWN:
        return []
    return [charts.lines("Convergence", drawn, "round", "gap", log="y")]


def equilibrium_section(equilibrium: Equilibrium) -> Section:
    draft = Draft("equilibrium", "Equilibrium", _facts(equilibrium), failure=equilibrium.failure)
    calibration, history = equilibrium.calibration, equilibrium.history
    draft.show("time_values", "Values of time", calibration.time_values, "Welfare uses the demand model's.", keyed=True)
    note = "High is every traveller riding; low is 1 in 1,000."
    draft.show("starts", "From each start", equilibrium.starts, note, keyed=True)
    draft.show("markets", "Markets", equilibrium.markets, detail=True)
    if (constants := calibration.constants) is not None:
        note = "Added to the utility of transit, or to the log of trips, so that the base gives the observed riders."
        draft.show("constants", "Calibration constants", constants, note, detail=True)
    if equilibrium.path.cycle:
        draft.show("cycle", "The designs of the cycle", _cycle(equilibrium))
    draft.show("history", "Gap by round", history, detail=True)
    by_start = history.set_index("round").groupby("start", sort=False)["gap"]
    draft.charts += convergence_charts({f"from {start}": gaps for start, gaps in by_start})
    draft.findings += _findings(equilibrium)
    for caution in equilibrium.cautions:
        warn(caution)
    return draft.finished()


def _facts(equilibrium: Equilibrium) -> dict[str, object]:
    calibration, travellers = equilibrium.calibration, equilibrium.coupling.travellers.sum()
    facts: dict[str, object] = {
        "method": "anticipate" if equilibrium.anticipated else "iterate",
        "converged": equilibrium.converged,
        "status": equilibrium.status,
        "gap": equilibrium.gap,
        "iterations": len(equilibrium.path.gaps),
        "riders_per_h": equilibrium.riders_per_h,
        "travellers_per_h": travellers,
        "transit_share": equilibrium.riders_per_h / travellers,
        "fare_elasticity": calibration.fare_elasticity,
        "headway_elasticity": calibration.headway_elasticity,
    }
    facts |= {f"{service}_penalty": penalty for service, penalty in calibration.design_values.penalties.items()}
    if equilibrium.coupling.markets.fare_elasticity:
        facts["utility_scale"] = calibration.utility_scale
    if equilibrium.tail_share is not None:
        facts["value_of_time_from_tail_share"] = equilibrium.tail_share
    if anticipated := equilibrium.anticipated:
        facts |= {"objective": anticipated.objective, "gain_over_iterate": anticipated.gain, "fare": equilibrium.fare}
        facts["proven"] = anticipated.proven
    return facts


def _cycle(equilibrium: Equilibrium) -> pd.DataFrame:
    rows = [
        (state.ridership.total, state.welfare.operator_cost, state.welfare.total, state is equilibrium.state)
        for state in equilibrium.path.cycle
    ]
    table = pd.DataFrame(rows, columns=["riders_per_h", "operator_cost_per_h", "welfare_per_h", "reported"])
    return table if equilibrium.coupling.has_surplus_level else table.assign(welfare_per_h=np.nan)


def proof(anticipated: Anticipated) -> str:
    if anticipated.proven:
        return "Every design that its service allows was tried, so its design is proven the best of those."
    return "Its design is the best found, and is not proven the best."


def _findings(equilibrium: Equilibrium) -> list[str]:
    findings, observed = [], equilibrium.coupling.rows.observed_riders
    if equilibrium.status != "unravels":
        verb = "settles at" if equilibrium.converged else "is shown with"
        today = "" if observed is None else f" (against {number(observed.sum())} given for today)"
        share = equilibrium.riders_per_h / equilibrium.coupling.travellers.sum()
        findings.append(
            f"The base service {verb} {number(equilibrium.riders_per_h)} riders an hour{today}, {share:.1%} of "
            "travellers."
        )
    if anticipated := equilibrium.anticipated:
        fare = "" if equilibrium.fare is None else f"The best fare found is {equilibrium.fare:.2f}. "
        findings.append(f"{fare}{_against_iterating(anticipated)} {proof(anticipated)}")
    if observed is None:
        findings.append(
            "No observed riders were given, so the number of riders rests on the demand model's own constants."
        )
    return findings


def _against_iterating(anticipated: Anticipated) -> str:
    if not anticipated.iterate_was_run:
        return f"It was designed for the most {anticipated.objective} once riders have answered."
    if math.isnan(anticipated.gain):
        return "Designing for the riders that one has finds no service that carries them; anticipating them does."
    proviso = "" if anticipated.iterate_was_feasible else ", which would break a limit"
    return (
        f"Anticipating the riders' answer changes {anticipated.objective} by {anticipated.gain:+,.1f} an hour against "
        f"designing for the riders that one has{proviso}."
    )


def welfare_section(equilibrium: Equilibrium, view: ServiceView, currency: str) -> Section:
    facts = {str(name): None if np.isnan(amount) else amount for name, amount in equilibrium.welfare.items()}
    draft = Draft("welfare", "Welfare of the base", facts)
    if redesign := Redesign.of(equilibrium):
        show_redesign(draft, equilibrium, redesign, view, currency)
    if equilibrium.status == "unravels":
        return draft.finished()
    account = equilibrium.account
    balance = "needs a subsidy of" if account.subsidy >= 0 else "earns"
    if equilibrium.coupling.has_surplus_level:
        worth = (
            f"It is worth {money(account.consumer_surplus, currency)} to travellers, for a welfare of "
            f"{money(account.total, currency)} an hour."
        )
    else:
        worth = "With this demand model only changes in surplus have a meaning, so no total is given."
    charges = sum(account.charges.values())
    income = f" Charges on other modes bring the public purse {money(charges, currency)}." if charges else ""
    draft.findings.append(
        f"The base costs {money(account.operator_cost, currency)} an hour to run and, after fares, {balance} "
        f"{money(abs(account.subsidy), currency)}.{income} {worth}"
    )
    draft.findings += _values_in_use(equilibrium, currency)
    return draft.finished()


def _values_in_use(equilibrium: Equilibrium, currency: str) -> list[str]:
    """The values of time behind welfare, which are not the fit's ratios wherever tastes vary."""
    values = equilibrium.calibration.implied_values.by_use
    named = [f"{words} at {money(value, currency)}" for use, words in _USE_WORDS.items() if (value := values[use])]
    if not named:
        return []
    sentences = [f"Welfare values an hour of {joined(named)}, for the base's mean rider."]
    if equilibrium.tail_share is not None:
        sentences.append(
            f"That is a mean over the draws of the cost coefficient, not the value at the median tastes, and the top "
            f"{TAIL_SHARE:.0%} of them supply {equilibrium.tail_share:.0%} of it."
        )
    if trimmed := equilibrium.coupling.markets.trim_share:
        sentences.append(f"The {100 * trimmed:g}% of draws nearest 0 were left out first.")
    return [" ".join(sentences)]
