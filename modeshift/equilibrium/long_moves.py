"""Coordinate search: one route or region at a time is given each service that its steps lead to.

A local search stops at a worse neighbour. But a route that is full at one headway may have room at a far longer one, as
its riders leave, and a cap may be met only there.
"""

from collections.abc import Iterator

from modeshift.equilibrium.candidates import Candidate, Judge
from modeshift.equilibrium.moves import Address, Move
from modeshift.equilibrium.neighbourhood import PART_DEPTH, Neighbourhood

_MOST_STEPS = 10  # in one part, which spans the clock-face headways
_MOST_SWEEPS = 4
_LEAST_GAIN = 1e-6  # of the objective's scale


def search_part_by_part(judge: Judge, start: Candidate) -> Candidate:
    """Sweep over the parts until none improves. Only discrete decisions move."""
    best = start
    for _ in range(_MOST_SWEEPS):
        before = best
        for part in dict.fromkeys(map(_only_part, Neighbourhood(judge, best).discrete)):
            if part is not None:
                best = max([best, *_along(judge, best, part)], key=lambda candidate: candidate.rank)
        if not judge.improves(best, before, _LEAST_GAIN):
            break
    return best


def _only_part(move: Move) -> Address | None:
    parts = {address[:PART_DEPTH] for address in move}
    return parts.pop() if len(parts) == 1 else None


def _along(judge: Judge, start: Candidate, part: Address) -> Iterator[Candidate]:
    """Breadth first, the candidates that differ from the start in this part alone."""
    reached = [start]
    for position in range(_MOST_STEPS):
        if position == len(reached):
            return
        around = Neighbourhood(judge, reached[position])
        for step in around.steps([move for move in around.discrete if _only_part(move) == part]):
            if step.result not in reached:
                reached.append(step.result)
                yield step.result
