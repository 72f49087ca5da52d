"""Moving a model's constants until it gives observed shares."""

import numpy as np

from demand.choice.model import ChoiceModel
from demand.choice.predictor import Predictor
from demand.errors import ModelError
from survey_data.arrays import Floats
from survey_data.errors import listing, suggestion
from survey_data.expressions.calculus import ONE, derivative
from survey_data.situations import Situations


def constants_of(model: ChoiceModel) -> dict[str, str]:
    """For each alternative that has one, the parameter that is simply added to its utility and to no other."""
    found: dict[str, str] = {}
    for name in model.taste_names:
        users = [alternative for alternative, utility in model.utilities.items() if name in utility.names]
        if len(users) == 1 and derivative(model.utilities[users[0]].tree, name) == ONE:
            found.setdefault(users[0], name)
    return found


def calibrate_constants(
    predictor: Predictor, situations: Situations, weights: Floats, observed: dict[str, float]
) -> Predictor:
    from scipy.optimize import least_squares

    model, names = predictor.model, list(predictor.model.alternatives)
    for name in observed:
        if name not in names:
            raise ModelError(f"{name!r} is not an alternative. {suggestion(name, names)}")
    offered = predictor.probabilities(situations).max(axis=1) > 0
    present = [name for name, is_offered in zip(names, offered, strict=True) if is_offered]
    if bad := [name for name in present if not 0 < observed.get(name, 0) < np.inf]:
        raise ModelError(
            f"Calibration needs riders above 0 for every available alternative. Give them for {listing(bad)}."
        )
    if bad := [name for name in observed if observed[name] and name not in present]:
        raise ModelError(f"{listing(bad)} has observed riders but is never available. Check its `available`.")
    constants = constants_of(model)
    bare = [name for name in present if name not in constants] or present[-1:]
    if len(bare) > 1:
        raise ModelError(f"{listing(bare)} have no constant to calibrate. Give all but one of them a constant.")

    variants = model.family.variants(model.base_parameters).values()
    movers = [{variant[constants[name]] for variant in variants} for name in present if name not in bare]
    target = np.array([observed[name] for name in present]) / sum(observed.values())

    def moved(steps: Floats) -> Predictor:
        changes = {
            own: predictor.values[own] + step for group, step in zip(movers, steps, strict=True) for own in group
        }
        return predictor.plain(values={**predictor.values, **changes})

    def errors(steps: Floats) -> Floats:
        shares = np.average(moved(steps).probabilities(situations), axis=1, weights=weights)[offered]
        return np.log(np.maximum(shares, 1e-300) / target)

    reach = np.average(predictor.probabilities(situations) > 0, axis=1, weights=weights)[offered]
    if len(over := np.flatnonzero(target > reach + 1e-12)):
        raise ModelError(
            f"{present[over[0]]!r} cannot have a share of {target[over[0]]:.1%}, as only {reach[over[0]]:.1%} of "
            "travellers have it available. Check the observed riders."
        )
    if not movers:
        return moved(np.zeros(0))
    solution = least_squares(errors, np.zeros(len(movers)), xtol=1e-15, ftol=1e-15, gtol=1e-15)
    if np.abs(solution.fun).max() > 1e-8:
        worst = present[int(np.argmax(np.abs(solution.fun)))]
        raise ModelError(
            f"No constants give the observed share of {worst!r}: too many or too few travellers have the choice. "
            "Check the observed riders against who has each mode available."
        )
    return moved(solution.x)
