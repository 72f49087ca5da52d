"""Timed transfers between regions, for every pairing of one region's headways and slacks with another's."""

import numpy as np
from scipy.special import ndtr

from supply.arrays import Floats
from supply.transfers.lateness import NormalLateness, density
from supply.transfers.waits import Arrivals

Timing = tuple[Floats, Floats, float]  # headways, slacks, and the spread of arrivals

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def common_headway(first: Floats, second: Floats) -> Floats:
    """The greatest common divisor, to the second."""
    return np.gcd(np.round(60 * first).astype(np.intp), np.round(60 * second).astype(np.intp)) / 60


def physical_minutes(feeder: Timing, receiver: Timing) -> Floats:
    """Feeders by receivers: from arrival to departure, by the formula that terminals use."""
    (ours, rows), (theirs, columns) = (
        np.unique(np.column_stack(t[:2]), axis=0, return_inverse=True) for t in (feeder, receiver)
    )
    own, lead, headway, slack = (a.ravel() for a in np.broadcast_arrays(*ours.T[:, :, None], *theirs.T[:, None]))
    common, first = common_headway(own, headway), np.zeros(len(own), dtype=np.intp)
    lead = (lead + 1e-10) % common
    arrivals = Arrivals([NormalLateness(feeder[2]), NormalLateness(receiver[2])], "physical")
    wait = arrivals.timed(first, first + 1, lead, slack, common, headway)
    minutes = lead + (headway - common) / 2 + wait.missed + wait.lateness
    return minutes.reshape(len(ours), len(theirs))[np.ix_(rows.ravel(), columns.ravel())]


def published_parts(feeder: Timing, receiver: Timing) -> tuple[Floats, Floats, Floats]:
    """Feeders by receivers: Kim and Schonfeld's inter-cycle, missed and delayed minutes.

    As in their tables, each lateness is cut off at one headway either way, and what is cut off is not made up.
    """
    own, lead = feeder[0][:, None, None], feeder[1][:, None, None]
    headway, slack = receiver[0][:, None], receiver[1][:, None]
    sd_own, sd = max(feeder[2], 1e-12), max(receiver[2], 1e-12)

    def beyond(overrun: Floats | float) -> tuple[Floats, Floats]:
        """The chance that the receiver has left by then, and the mean time until it leaves if it has not."""
        edge, end = np.minimum(slack + overrun, headway) / sd, headway / sd
        gone = ndtr(edge)
        return gone - ndtr(-end), sd * (density(edge) - density(end)) - (slack + overrun) * (ndtr(end) - gone)

    reach = np.maximum(np.minimum(own, 7 * sd_own) - lead, 0.0) * (feeder[2] > 0)
    overrun = reach * (_NODES + 1) / 2
    chance = reach / 2 * _WEIGHTS * density((overrun + lead) / sd_own) / sd_own
    gone, still = beyond(overrun)
    on_time = ndtr(lead / sd_own) - ndtr(-own / sd_own) if feeder[2] else np.ones_like(lead)
    missed = (chance * (headway - slack - overrun) * gone).sum(axis=2)
    delayed = (chance * still).sum(axis=2) + (on_time * beyond(0.0)[1])[:, :, 0]
    common = common_headway(own[:, 0], receiver[0])
    return (receiver[0] - common) / 2 + receiver[1], common / receiver[0] * missed, common / receiver[0] * delayed
