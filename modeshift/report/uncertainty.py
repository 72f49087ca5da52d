"""How the draws are shown: intervals, the chance of being best, and what moves the gain."""

import numpy as np
import pandas as pd

from modeshift.appraisal.uncertainty import Intervals
from modeshift.equilibrium.system import BASE
from modeshift.errors import warn
from modeshift.report import charts
from modeshift.report.section import Draft, Section
from modeshift.report.wording import hourly, joined, money

_ENOUGH_DRAWS = 100  # with fewer, each end of a 95% interval rests on one or two draws


def uncertainty_section(intervals: Intervals, currency: str) -> Section:
    facts = {"draws": len(intervals.draws), "failed": intervals.failed, "redesign": intervals.redesign}
    facts["unbounded"] = intervals.unbounded
    draft = Draft("uncertainty", "Uncertainty", facts)
    draft.show("each_draw", "Each draw", intervals.draws, detail=True)
    if not intervals.is_usable:
        draft.failure = intervals.caution
        return draft.finished()
    if intervals.caution:
        warn(intervals.caution)

    gains, best, unit = intervals.gains, str(intervals.estimates.idxmax()), hourly(currency)
    note = (
        "Gains are net of any capital. The shares are of draws: those in which the policy beats the base, and those "
        "in which it is the best."
    )
    draft.show("gains", "Gain in welfare an hour", gains, note, keyed=True)
    title = f"What moves the gain of {best!r}"
    note = (
        "A coefficient moves over its 95% interval, and the others with it as they covary; an input moves over its "
        "range. A row with an end that could not be solved comes first, as its swing is not known."
    )
    draft.show("tornado", title, intervals.tornado, note, keyed=True, detail=True)
    if not intervals.unbounded:
        draft.charts.append(charts.intervals("Gain in welfare, with 95% intervals", gains.drop(index=BASE), unit))
    draft.charts.append(charts.tornado(title, intervals.tornado, intervals.estimates[best], unit))
    draft.findings.append(_finding(intervals, best, currency))
    return draft.finished()


def _finding(intervals: Intervals, best: str, currency: str) -> str:
    gains, solved = intervals.gains, len(intervals.draws) - intervals.failed
    estimate, lower, upper = (gains[column][best] for column in ("estimate", "lower", "upper"))
    choice = best if estimate > 0 else BASE
    change = f"Against the base, {best!r} changes welfare by {money(estimate, currency)} an hour"
    share = f"The best choice is {choice!r}, and it is the best in {gains['best_share'][choice]:.0%} of"
    if intervals.unbounded:
        return (
            f"{change}, but that gain has no finite limit, as the cost coefficient's interval holds 0. {share} the "
            f"{solved:,} draws that could be valued. {_sensitivity(intervals.tornado)}"
        )
    sentences = [
        f"{share} {solved:,} draws.",
        f"{change}, with a 95% interval of {money(lower, '')} to {money(upper, '')}.",
        _sensitivity(intervals.tornado),
    ]
    if solved < _ENOUGH_DRAWS:
        sentences.append("So few draws give only a rough interval.")
    return " ".join(sentences)


def _sensitivity(tornado: pd.DataFrame) -> str:
    has_failed = tornado[["at_low_per_h", "at_high_per_h"]].isna().any(axis=1)
    failed, solved = list(tornado.index[has_failed]), list(tornado.index[~has_failed])
    if not failed and np.allclose(tornado["at_low_per_h"], tornado["at_high_per_h"]):
        return "None of the uncertain figures moves it."
    if not failed:
        return f"That is most sensitive to {solved[0]}."
    rest = f" Of the rest, {solved[0]} moves it most." if solved else ""
    return f"It may be most sensitive to {joined(failed)}, where an end of the range has no solution.{rest}"
