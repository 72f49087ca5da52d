"""One step in a continuous headway or slack, from which terminals and rail lines make a design's neighbours."""

import math
from collections.abc import Iterable

NEW_SLACK_SDS = 1.5  # a route that joins a pulse starts with slack for this many standard deviations of lateness

_HEADWAY_RATIO = 1.1  # near the best headway, a step of this changes a route's cost by under 0.5%
_REOPENED_HEADWAY_MIN = 60.0  # the step from no service
_SLACK_STEP_MIN = 0.5


def headway_steps(headway: float, shortest: float = 0.0, longest: float = math.inf) -> list[float]:
    """The headways one step shorter and one step longer, in minutes. A step that would pass a limit stops at it."""
    if math.isinf(headway):
        return _within([_REOPENED_HEADWAY_MIN], headway, shortest, longest)
    return _within([headway / _HEADWAY_RATIO, headway * _HEADWAY_RATIO], headway, shortest, longest)


def nearest_on_each_side(choices: Iterable[float], headway: float) -> list[float]:
    """The longest of the choices below a headway and the shortest above it, where there are such."""
    others = sorted(choice for choice in choices if not math.isclose(choice, headway))
    shorter = [choice for choice in others if choice < headway]
    return shorter[-1:] + others[len(shorter) :][:1]


def slack_steps(slack: float, least: float, most: float) -> list[float]:
    """The slacks one step less and one step more, in minutes. A step that would pass a limit stops at it."""
    return _within([slack - _SLACK_STEP_MIN, slack + _SLACK_STEP_MIN], slack, least, most)


def _within(steps: list[float], start: float, least: float, most: float) -> list[float]:
    clipped = {float(min(max(step, least), most)) for step in steps}
    return sorted(step for step in clipped if not math.isclose(step, start))
