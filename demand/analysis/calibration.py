"""Calibrating alternative-specific constants to observed market shares (Train, 2009, section 2.8).

Find a step d_j for each constant such that  log(share_j(d) / observed_j) = 0  for every available alternative j. One
alternative keeps its utility. In a segmented model, every segment's copy of a constant takes the same step.
"""

from collections.abc import Mapping

import numpy as np

from demand.errors import ModelError
from demand.numerics import TINY
from demand.specification.model import Specification
from demand.specification.parameterised import ParameterisedModel
from survey_data.arrays import Floats
from survey_data.errors import listing
from survey_data.situations import Situations

_SOLVER_TOLERANCE = 1e-15  # the equations can be solved exactly, so the solver goes on to the limit of rounding
_SHARE_TOLERANCE = 1e-8  # a larger relative error in a share means that there is no solution
_ROUNDING = 1e-12


def calibrated_values(
    applied: ParameterisedModel, situations: Situations, weights: Floats, observed: Mapping[str, float]
) -> dict[str, float]:
    """Every parameter's value, with the constants moved to give the `observed` riders or shares."""
    from scipy.optimize import least_squares

    model = applied.model
    for name in observed:
        model.check_alternative(name)
    is_available = applied.probabilities(situations) > 0
    is_offered = is_available.any(axis=1)
    offered = [name for name, row in zip(model.alternatives, is_available, strict=True) if row.any()]
    _check_observed(observed, offered)
    constants = _constants_to_move(model, offered)

    target = np.array([observed[name] for name in offered]) / sum(observed.values())
    availability_shares = np.average(is_available, axis=1, weights=weights)[is_offered]
    for name, wanted, most in zip(offered, target, availability_shares, strict=True):
        if wanted > most + _ROUNDING:
            raise ModelError(
                f"{name!r} cannot have a share of {wanted:.1%}, as only {most:.1%} of travellers have it available. "
                "Check the observed riders."
            )
    if not constants:
        return dict(applied.values)

    def moved(steps: Floats) -> dict[str, float]:
        values = dict(applied.values)
        for copies, step in zip(constants, steps, strict=True):
            values |= {name: applied.values[name] + step for name in copies}
        return values

    def log_errors(steps: Floats) -> Floats:
        probabilities = ParameterisedModel(model, moved(steps), applied.layout).probabilities(situations)
        shares = np.average(probabilities, axis=1, weights=weights)[is_offered]
        return np.log(np.maximum(shares, TINY) / target)

    solution = least_squares(
        log_errors, np.zeros(len(constants)), xtol=_SOLVER_TOLERANCE, ftol=_SOLVER_TOLERANCE, gtol=_SOLVER_TOLERANCE
    )
    if np.abs(solution.fun).max() > _SHARE_TOLERANCE:
        worst = offered[int(np.argmax(np.abs(solution.fun)))]
        raise ModelError(
            f"No constants give the observed share of {worst!r}: too many or too few travellers have the choice. "
            "Check the observed riders against who has each mode available."
        )
    return moved(solution.x)


def _check_observed(observed: Mapping[str, float], offered: list[str]) -> None:
    if lacking := [name for name in offered if not 0 < observed.get(name, 0) < np.inf]:
        raise ModelError(
            f"Calibration needs riders above 0 for every available alternative. Give them for {listing(lacking)}."
        )
    if impossible := [name for name in observed if observed[name] and name not in offered]:
        raise ModelError(f"{listing(impossible)} has observed riders but is never available. Check its `available`.")


def _constants_to_move(model: Specification, offered: list[str]) -> list[set[str]]:
    """For every offered alternative but the reference, what its constant is called in the segments."""
    without_constant = [name for name in offered if name not in model.constants]
    if len(without_constant) > 1:
        raise ModelError(
            f"{listing(without_constant)} have no constant to calibrate. Give all but one of them a constant."
        )
    reference = without_constant[0] if without_constant else offered[-1]
    segments = model.segment_names.values()
    return [{names[model.constants[name]] for names in segments} for name in offered if name != reference]
