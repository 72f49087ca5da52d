"""Simulated answers from a model."""

import numpy as np
import pandas as pd

from demand.choice.predictor import Predictor
from demand.choice.probabilities import TreeShares
from demand.choice.utilities import Utilities
from demand.families.segments import ObservedSegments
from survey_data.arrays import Floats, Ints
from survey_data.situations import Situations


def simulate(predictor: Predictor, situations: Situations, random: np.random.Generator) -> "pd.Series[str]":
    model, count = predictor.model, len(situations)
    person = situations.person
    if model.random:
        points = random.random((len(model.random.distributions), person.max() + 1))[:, person]
        values = model.random.tastes(predictor.values, model.random.standardise(points))
        probabilities = TreeShares.of(
            model.tree, Utilities.on(model, situations, values).at(values), values
        ).probabilities
    elif model.segments and not isinstance(model.segments, ObservedSegments):
        parts = list(predictor.components(situations))
        segment = pick(np.array([part.weight for part, _ in parts]), random.random(person.max() + 1)[person])
        each = np.array([part.shares(utilities).probabilities for part, utilities in parts])
        probabilities = each[segment, :, np.arange(count)].T
    else:
        probabilities = predictor.probabilities(situations)
    names = np.array(list(model.alternatives), dtype=object)
    return pd.Series(names[pick(probabilities, random.random(count))], situations.index, name="choice")


def pick(probabilities: Floats, uniform: Floats) -> Ints:
    """For each column, the row that a uniform number falls in."""
    cumulative = probabilities.cumsum(axis=0)
    return (cumulative <= uniform * cumulative[-1]).sum(axis=0)
