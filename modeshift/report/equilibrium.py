"""How an equilibrium and its welfare are shown."""

import numpy as np
import pandas as pd

from modeshift.equilibrium.calibration import Calibration
from modeshift.equilibrium.policies import account
from modeshift.equilibrium.state import Equilibrium, distance
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.section import Chart, Draft, Section
from modeshift.report.wording import money, number


def trouble(equilibrium: Equilibrium) -> str | None:
    """Why there is no equilibrium to report, if there is none."""
    path = equilibrium.path
    return {
        "unravels": "The service unravels: fewer riders bring less service, which brings fewer riders, until none are "
        "left. A lower fare or a longest headway may hold it.",
        "cycle": f"The loop cycles among {len(path.cycle)} designs: each draws riders for whom another is cheaper. The "
        "one with the most welfare is shown, with the riders that it would draw if it were kept.",
        "not converged": f"The loop had not settled after {len(path.gaps)} rounds; its gap is {path.gaps[-1]:.1e}. "
        "Raise `max_iterations` or `tolerance`.",
    }.get(path.status)


def warn_of_others(equilibrium: Equilibrium, whose: str = "") -> None:
    if equilibrium.anticipated:
        return
    riders, welfare = equilibrium.state.outcome.riders, equilibrium.state.welfare
    for path in equilibrium.paths:
        if path.start == "today" and path is not equilibrium.path and equilibrium.converged:
            warn(
                f"{whose}From today's riders the loop does not reach the reported equilibrium: its status is "
                f"{path.status!r}."
            )
        if path is equilibrium.path or path.status != "converged" or path.state is None:
            continue
        other = path.state.outcome.riders
        apart = abs(path.state.welfare.total - welfare.total) > 0.01 * welfare.operator_cost
        if other.sum() > 0.05 * riders.sum() and distance(other, riders) > (0.01 if apart else 0.05):
            warn(
                f"{whose}There is another equilibrium, from the {path.start} start, with {number(other.sum())} riders "
                f"an hour and welfare of {number(path.state.welfare.total)}, against {number(riders.sum())} and "
                f"{number(equilibrium.state.welfare.total)}."
            )


def _starts(equilibrium: Equilibrium) -> pd.DataFrame:
    rows = {
        path.start: {
            "status": "joins an earlier start" if path.status == "same" else path.status,
            "rounds": len(path.gaps),
            "riders_per_h": path.riders[-1] if path.riders and path.status != "same" else np.nan,
            "welfare_per_h": path.state.welfare.total
            if path.state and path.status not in ("same", "infeasible")
            else np.nan,
            "reported": path is equilibrium.path,
        }
        for path in equilibrium.paths
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("start")
    return table if equilibrium.system.demand.has_surplus_level else table.assign(welfare_per_h=np.nan)


def _markets(equilibrium: Equilibrium) -> pd.DataFrame:
    system, outcome = equilibrium.system, equilibrium.state.outcome
    markets, travellers = system.markets, system.markets.by_market(system.travellers)
    table = pd.DataFrame({"travellers_per_h": travellers}, markets.index)
    if markets.observed is not None:
        table["observed_riders_per_h"] = markets.by_market(markets.observed)
    table["riders_per_h"] = outcome.riders
    table["share"] = outcome.riders / np.where(travellers > 0, travellers, np.nan)
    table["surplus_per_h"] = markets.by_market(system.travellers * outcome.response.surplus)
    return table.assign(**outcome.service)


def convergence_chart(gaps: "dict[str, pd.Series[float]]") -> list[Chart]:
    """None where every path settled at once. A gap of 0 is drawn at the floor of the scale."""
    shown = {name: own[np.isfinite(own)].clip(lower=1e-12) for name, own in gaps.items()}
    return [charts.lines("Convergence", shown, "round", "gap", log="y")] if max(map(len, shown.values())) > 2 else []


def equilibrium_section(equilibrium: Equilibrium, calibration: Calibration) -> Section:
    path, markets, table = equilibrium.path, equilibrium.system.markets, _markets(equilibrium)
    riders, travellers = table["riders_per_h"].sum(), table["travellers_per_h"].sum()
    draft = Draft("equilibrium", "Equilibrium", failure=trouble(equilibrium))
    draft.facts |= {
        "method": "anticipate" if equilibrium.anticipated else "iterate",
        "converged": equilibrium.converged,
        "status": path.status,
    }
    draft.facts |= {"gap": None if path.status == "unravels" else path.gaps[-1], "iterations": len(path.gaps)}
    draft.facts |= {"riders_per_h": riders, "travellers_per_h": travellers, "transit_share": riders / travellers}
    draft.facts |= {
        "fare_elasticity": calibration.fare_elasticity,
        "headway_elasticity": calibration.headway_elasticity,
    }
    if calibration.values.flexible_per_trip is not None:
        draft.facts["flexible_penalty"] = calibration.values.flexible_per_trip
    if markets.keys.fare_elasticity:
        draft.facts["utility_scale"] = calibration.scale
    if not -1.2 <= calibration.headway_elasticity <= -0.05:
        warn(
            f"At the base service the headway elasticity is {calibration.headway_elasticity:.2f}, outside -0.05 to "
            "-1.2. Check it."
        )
    values = pd.DataFrame(
        {"demand_model_per_h": calibration.implied.by_use, "designed_with_per_h": calibration.values.by_use},
        dtype=float,
    )
    values = values.rename(index=lambda name: name.removesuffix("_per_h")).dropna(how="all").rename_axis("time")
    draft.show("time_values", "Values of time", values, keyed=True)
    draft.show(
        "starts",
        "From each start",
        _starts(equilibrium),
        "High is every traveller riding; low is 1 in 1,000.",
        keyed=True,
    )
    draft.show("markets", "Markets", table, detail=True)
    if markets.observed is not None and markets.keys.calibrate != "none":
        rows = pd.DataFrame({"constant": equilibrium.system.shift}, markets.index[markets.market_of])
        note = "Added to the utility of transit, or to the log of trips, so that the base gives the observed riders."
        draft.show(
            "constants",
            "Calibration constants",
            rows if markets.keys.calibrate == "row" or markets.keys.calibrate_by else rows[~rows.index.duplicated()],
            note,
            detail=True,
        )
    if path.cycle:
        cycle = [
            (s.outcome.riders.sum(), s.evaluation.operator_cost_per_h, s.welfare.total, s is path.state)
            for s in path.cycle
        ]
        draft.show(
            "cycle",
            "The designs of the cycle",
            pd.DataFrame(cycle, columns=["riders_per_h", "operator_cost_per_h", "welfare_per_h", "reported"]),
        )
    history = [
        (p.start, n, gap, q)
        for p in equilibrium.paths
        for n, (gap, q) in enumerate(zip(p.gaps, p.riders, strict=True), 1)
    ]
    frame = pd.DataFrame(history, columns=["start", "round", "gap", "riders_per_h"])
    draft.show("history", "Gap by round", frame, detail=True)
    by_start = frame.set_index("round").groupby("start", sort=False)["gap"]
    draft.charts += convergence_chart({f"from {start}": gaps for start, gaps in by_start})

    if path.status != "unravels":
        seen = "" if markets.observed is None else f" (against {number(markets.observed.sum())} given for today)"
        verb = "settles at" if equilibrium.converged else "is shown with"
        draft.findings.append(
            f"The base service {verb} {number(riders)} riders an hour{seen}, {riders / travellers:.1%} of travellers."
        )
    if equilibrium.anticipated:
        aim, gain, fair = equilibrium.anticipated
        draft.facts |= {"objective": aim, "gain_over_iterate": gain, "fare": equilibrium.fare}
        fare = "" if equilibrium.fare is None else f"The best fare found is {equilibrium.fare:.2f}. "
        draft.findings.append(
            f"{fare}Anticipating the riders' answer changes {aim} by {gain:+,.1f} an hour against designing for the "
            f"riders that one has{'' if fair else ', which would break a limit'}."
        )
    if markets.observed is None:
        draft.findings.append(
            "No observed riders were given, so the number of riders rests on the demand model's own constants."
        )
    warn_of_others(equilibrium)
    return draft.finished()


def welfare_section(equilibrium: Equilibrium, currency: str) -> Section:
    welfare = equilibrium.state.welfare
    draft = Draft(
        "welfare",
        "Welfare of the base",
        {k: v for k, v in account(equilibrium).items() if k not in ("riders_per_h", "vehicles")},
    )
    funds = (
        f"needs a subsidy of {money(welfare.subsidy, currency)}"
        if welfare.subsidy >= 0
        else f"earns {money(-welfare.subsidy, currency)}"
    )
    finding = f"The base costs {money(welfare.operator_cost, currency)} an hour to run and, after fares, {funds}."
    if equilibrium.system.demand.has_surplus_level:
        finding += (
            f" It is worth {money(welfare.consumer_surplus, currency)} to travellers, for a welfare of "
            f"{money(welfare.total, currency)} an hour."
        )
    else:
        draft.facts |= {"consumer_surplus_per_h": None, "total_per_h": None}
        finding += " With this demand model only changes in surplus have a meaning, so no total is given."
    draft.findings += [finding] * (equilibrium.path.status != "unravels")
    return draft.finished()
