"""What a planner asks of a design: which changes matter, what another budget would buy, and what it leaves out.

Every scorer here has the design as its anchor.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from supply.goals import Goal
from supply.transit.model import NetworkModel
from supply.transit.router import Router
from supply.transit.search.descent import Allowance, Descent
from supply.transit.search.description import change_in_words
from supply.transit.search.moves import Move, Moves, applied
from supply.transit.search.scoring import Score, Scorer
from supply.transit.search.space import Space
from supply.transit.timetable import NetworkTimetable, TimeWindow

_RANKED_AFRESH = 8  # changes, for each of which all the others are scored again
_BUDGET_STEPS = (0.05, 0.1)  # of the operator's cost, each way
_ONE_VEHICLE = (0.25, 1.5)  # the mean number that a change adds, if it takes about one more
_SHOULDER_S = 3600
_FIGURES = ("riders_per_h", "travellers_gain_per_h", "subsidy_per_h", "vehicles")


def figures(score: Score, goal: Goal, before: Score | None = None) -> dict[str, float]:
    """A design's changes from the anchor, or from another design. The first is that of the objective."""
    changes = np.array(score[:5]) - (np.array(before[:5]) if before else 0.0)
    return dict(zip((goal.unit, *_FIGURES), changes.tolist(), strict=True))


def in_words(space: Space, move: Move) -> tuple[str, str]:
    """The routes of a move, and what it does to them."""
    words = {space.routes[number].name: change_in_words(space.routes[number], plan) for number, plan in move.items()}
    distinct = set(words.values())
    return " + ".join(words), distinct.pop() if len(distinct) == 1 else "; ".join(map(": ".join, words.items()))


def ranked_changes(scorer: Scorer, moves: Moves) -> pd.DataFrame:
    """From today, in turn, the change that adds most to the objective. Routes that share vehicles change together."""
    space, design = moves.space, scorer.anchor
    changed = set(space.changed(design))
    groups = [sorted(changed.intersection(group)) for group in moves.interlined]
    groups += [[number] for number in sorted(changed.difference(*moves.interlined))]
    waiting: list[Move] = [{number: design[number] for number in group} for group in groups if group]
    rows: list[dict[str, object]] = []
    so_far = space.as_today
    while waiting:
        if len(rows) < _RANKED_AFRESH:
            scores = scorer.scores(applied(so_far, move) for move in waiting).values()
            waiting = [waiting[place] for place in np.argsort([-score.gain for score in scores], kind="stable")]
        move, before = waiting.pop(0), scorer.score(so_far)
        so_far = applied(so_far, move)
        routes, change = in_words(space, move)
        rows.append({"routes": routes, "change": change, **figures(scorer.score(so_far), scorer.goal, before)})
    columns = ["routes", "change", *figures(scorer.score(design), scorer.goal)]
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="rank"), columns)
    gains = table[scorer.goal.unit]
    return table.assign(cumulative_share=gains.cumsum() / (gains.sum() or math.nan))


def one_more_vehicle(scorer: Scorer, moves: Moves) -> pd.DataFrame:
    """For each route, the shorter headway that travellers gain most from, if it takes about one vehicle more."""
    space, design, rows = moves.space, scorer.anchor, []
    here = scorer.score(design)
    for group in moves.groups:
        period = min(space.routes[number].period(design[number]) for number in group)
        shorter = [move for move in moves.headways(design, group, each_way=1) if move[group[0]].headway < period]
        scores = scorer.scores(applied(design, move) for move in shorter)
        fitting = [
            (score, other)
            for other, score in scores.items()
            if _ONE_VEHICLE[0] <= score.vehicles <= _ONE_VEHICLE[1] and score.peak_vehicles <= here.peak_vehicles + 1
        ]
        if fitting:
            score, other = max(fitting, key=lambda pair: pair[0].saving)
            names = " + ".join(space.routes[number].name for number in group)
            change = f"every {other[group[0]].headway} min, from {period:.3g}"
            rows.append({"routes": names, "change": change, **figures(score, scorer.goal)})
    table = pd.DataFrame(rows, columns=["routes", "change", *figures(here, scorer.goal)])
    return table.sort_values("travellers_gain_per_h", ascending=False).set_index("routes")


def frontier(scorer: Scorer, moves: Moves) -> pd.DataFrame:
    """Designs for other budgets, against today, each found by changing the headways of the one before it.

    A larger budget is spent on travellers, even where the objective would not spend it.
    """
    model, space = scorer.setting.model, moves.space
    cost = model.vehicle_cost_per_h * model.fleet(space.today).vehicles
    designs = [scorer.anchor]
    for sign, spender in ((-1, scorer), (1, scorer.for_travellers())):
        design = scorer.anchor
        for step in _BUDGET_STEPS:
            descent = Descent(spender.with_room(sign * step * cost), moves, design, Allowance(math.inf))
            descent.rebalance()
            if descent.is_feasible and descent.best not in designs:
                designs.append(design := descent.best)
    today = scorer.score(space.as_today)
    rows = [{**figures(scorer.score(each), scorer.goal, today), "chosen": each is scorer.anchor} for each in designs]
    table = pd.DataFrame(rows).sort_values("subsidy_per_h", ignore_index=True)
    table.index = pd.RangeIndex(1, len(table) + 1, name="design")
    return table[["subsidy_per_h", *table.columns.drop("subsidy_per_h")]]


def shoulders(model: NetworkModel, goal: Goal, today: NetworkTimetable, design: NetworkTimetable) -> pd.DataFrame:
    """What the same riders would gain if they set out in the hour before the window, or in the hour after it.

    The search does not see them, and where new headways meet the old ones it may leave them a gap.
    """
    start_s, end_s = model.routing.window
    windows = {
        "hour before": TimeWindow(start_s - _SHOULDER_S, start_s),
        "window": model.routing.window,
        "hour after": TimeWindow(end_s, end_s + _SHOULDER_S),
    }
    ends, rows = model.ends(goal.markets), {}
    for name, window in windows.items():
        routing = replace(model.routing, window=window)
        before, after = (Router(each, model.zones, routing).costs_min(ends) for each in (today, design))
        riders = goal.response.riders_per_h * (np.isfinite(before) & np.isfinite(after))
        saved_min = riders[riders > 0] @ (before[riders > 0] - after[riders > 0])
        rows[name] = {"hours": window.length_s / 3600, "mean_saving_min": saved_min / (riders.sum() or math.nan)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("setting out in")
