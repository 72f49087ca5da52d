"""The time of a timed transfer between regions, for every pairing of the feeder's timings with the receiver's.

A feeder with headway h_j and slack s_j meets a receiver with h_k and s_k every g = gcd(h_j, h_k) minutes. Their
arrival errors t_j and t_k are independent and normal. Kim and Schonfeld (2014) take the overruns x = t_j - s_j and
e = t_k - s_k, and publish

    T = (h_k - g)/2 + s_k + (g / h_k) (missed + delayed)
    missed  = E[(h_k - s_k - x) if x > 0 and e < x, else 0]
    delayed = E[max(e - max(x, 0), 0)]

Physically, a rider sits out the feeder's slack and not the receiver's, and catches an earlier bus if s_j > g. That
wait is the one in `supply.transfers.waits`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from supply.arrays import Floats, Ints
from supply.regions.area import Itineraries, ServiceArea
from supply.transfers.lateness import NormalLateness, density
from supply.transfers.waits import Arrivals

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)  # Gauss-Legendre quadrature over the feeder's overrun
_TAIL_SDS = 7  # the normal density is negligible beyond this many standard deviations
_LEAST_SD_MIN = 1e-12  # stands for a punctual bus, to avoid dividing by 0
_SLACK_NUDGE_MIN = 1e-10  # so that a slack of exactly g is not rounded to just under it


class Timings(NamedTuple):
    """Some ways to schedule one region's buses, in minutes."""

    headway: Floats
    slack: Floats
    arrival_sd: float

    def distinct(self) -> tuple["Timings", Ints]:
        """Each timing once, and the position among those of each of these."""
        pairs, positions = np.unique(self.headway + 1j * self.slack, return_inverse=True)
        return Timings(pairs.real, pairs.imag, self.arrival_sd), positions


def common_headway(first: Floats, second: Floats) -> Floats:
    """The greatest common divisor of headways in minutes, to the second."""
    return np.gcd(np.round(60 * first).astype(np.intp), np.round(60 * second).astype(np.intp)) / 60


def physical_minutes(feeder: Timings, receiver: Timings) -> Floats:
    """Feeders by receivers: the mean minutes from the feeder's arrival to the receiver's departure."""
    feeder, rows = feeder.distinct()
    receiver, columns = receiver.distinct()
    shape = len(feeder.headway), len(receiver.headway)
    headway = np.tile(receiver.headway, shape[0])
    slack = np.tile(receiver.slack, shape[0])
    common = common_headway(np.repeat(feeder.headway, shape[1]), headway)
    lead = (np.repeat(feeder.slack, shape[1]) + _SLACK_NUDGE_MIN) % common

    arrivals = Arrivals([NormalLateness(feeder.arrival_sd), NormalLateness(receiver.arrival_sd)], "physical")
    feeder_route = np.zeros(len(headway), dtype=np.intp)
    wait = arrivals.timed(feeder_route, feeder_route + 1, lead, slack, common, headway)
    minutes = lead + (headway - common) / 2 + wait.missed + wait.lateness
    return minutes.reshape(shape)[np.ix_(rows, columns)]


def reliability(
    area: ServiceArea, trips: Itineraries, timed: bool, headway: Floats, slack: Floats
) -> dict[str, Floats]:
    """Each trip's `lateness_sd_min` and `missed_share`, given each region's headway and slack in minutes."""
    missed_share = np.zeros(len(trips.origin))
    planned = trips.changes_bus & (trips.origin != trips.destination)  # a change within one region is never timed
    if timed and planned.any() and not area.punctual:
        feeder, receiver = trips.origin[planned], trips.destination[planned]
        common = common_headway(headway[feeder], headway[receiver])
        lead = (slack[feeder] + _SLACK_NUDGE_MIN) % common
        arrivals = Arrivals([NormalLateness(sd) for sd in area.arrival_sd_min.tolist()], "physical")
        wait = arrivals.timed(feeder, receiver, lead, slack[receiver], common, headway[receiver])
        missed_share[planned] = wait.chance_missed
    return {"lateness_sd_min": np.sqrt(trips.sum_over_ends(area.arrival_sd_min**2)), "missed_share": missed_share}


def published_parts(feeder: Timings, receiver: Timings) -> tuple[Floats, Floats, Floats]:
    """Feeders by receivers: the three terms of the published T, which are inter-cycle, missed and delayed minutes.

    As in the paper's tables, each arrival error is cut off at one headway either way, with no renormalising.
    """
    # The axes are feeders, receivers and quadrature nodes.
    feeder_headway = feeder.headway[:, None, None]
    feeder_slack = feeder.slack[:, None, None]
    feeder_sd = max(feeder.arrival_sd, _LEAST_SD_MIN)
    if feeder.arrival_sd:
        longest_overrun = np.maximum(np.minimum(feeder_headway, _TAIL_SDS * feeder_sd) - feeder_slack, 0.0)
        chance_on_time = ndtr(feeder_slack / feeder_sd) - ndtr(-feeder_headway / feeder_sd)
    else:
        longest_overrun = np.zeros_like(feeder_slack)
        chance_on_time = np.ones_like(feeder_slack)
    overrun = longest_overrun * (_NODES + 1) / 2
    chance = longest_overrun / 2 * _WEIGHTS * density((overrun + feeder_slack) / feeder_sd) / feeder_sd

    chance_gone, delay = _receiver_after(receiver, overrun)
    _, delay_if_on_time = _receiver_after(receiver, 0.0)
    until_next_bus = receiver.headway[:, None] - receiver.slack[:, None] - overrun
    missed = (chance * until_next_bus * chance_gone).sum(axis=2)
    delayed = (chance * delay).sum(axis=2) + (chance_on_time * delay_if_on_time)[:, :, 0]

    common = common_headway(feeder.headway[:, None], receiver.headway)
    share_meeting = common / receiver.headway
    return (receiver.headway - common) / 2 + receiver.slack, share_meeting * missed, share_meeting * delayed


def _receiver_after(receiver: Timings, overrun: Floats | float) -> tuple[Floats, Floats]:
    """For a feeder that overruns by x: the chance that the receiver has left, P(e < x), and E[max(e - x, 0)]."""
    headway = receiver.headway[:, None]
    slack = receiver.slack[:, None]
    sd = max(receiver.arrival_sd, _LEAST_SD_MIN)
    z_feeder = np.minimum(slack + overrun, headway) / sd
    z_cutoff = headway / sd
    below_feeder = ndtr(z_feeder)
    delay = sd * (density(z_feeder) - density(z_cutoff)) - (slack + overrun) * (ndtr(z_cutoff) - below_feeder)
    return below_feeder - ndtr(-z_cutoff), delay
