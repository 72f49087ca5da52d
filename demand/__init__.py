"""Choice models and elastic demand functions: fitting, inference, prediction, calibration and experiment design."""

import os
from typing import TYPE_CHECKING

from demand.choice.comparison import compare, fit_class_counts
from demand.choice.experiment import Experiment
from demand.choice.model import ChoiceFit, ChoiceModel, Predictor
from demand.elastic.fit import RidershipFit
from demand.elastic.function import DemandFunction
from demand.elastic.model import RidershipModel
from demand.errors import IdentificationError, ModelError, ModelWarning
from demand.experiments.plan import Levels
from demand.experiments.rehearsal import rehearse
from demand.published import chavis_gayah
from demand.specification.attitudes import Attitude
from demand.specification.categories import Categorical
from demand.specification.model import Alternative
from demand.specification.parameters import Parameter
from demand.specification.random_coefficients import Mixing
from demand.specification.segments import CaptiveSegments, LatentClasses, ObservedSegments

if TYPE_CHECKING:
    from demand.storage import AnyModel

__all__ = [
    "Alternative",
    "Attitude",
    "CaptiveSegments",
    "Categorical",
    "ChoiceFit",
    "ChoiceModel",
    "DemandFunction",
    "Experiment",
    "IdentificationError",
    "LatentClasses",
    "Levels",
    "Mixing",
    "ModelError",
    "ModelWarning",
    "ObservedSegments",
    "Parameter",
    "Predictor",
    "RidershipFit",
    "RidershipModel",
    "chavis_gayah",
    "compare",
    "fit_class_counts",
    "load",
    "rehearse",
]


def load(path: str | os.PathLike[str]) -> "AnyModel":
    """Read a saved model of any kind. One that was fitted comes back with its errors and statistics.

    A saved model does not hold its survey. So a loaded fit cannot be bootstrapped, validated or exported to Biogeme.

    Args:
        path: The JSON file that ``save`` wrote, or a folder of results with a ``model.json`` in it.

    Returns:
        A `ChoiceFit`, `Predictor`, `RidershipFit` or `DemandFunction`, whichever was saved.

    Raises:
        InputError: The file cannot be read, is not a saved model, is damaged, or has a newer format.
    """
    from demand import storage  # which imports pydantic

    return storage.load(path)
