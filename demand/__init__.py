"""Choice models and elastic demand functions: fitting, inference, prediction, calibration and experiment design."""

import os
from typing import TYPE_CHECKING

from demand.analysis.comparison import compare, fit_class_counts
from demand.choice.fit import ChoiceFit
from demand.choice.model import Alternative, ChoiceModel
from demand.choice.parameters import Parameter
from demand.choice.predictor import Predictor
from demand.elastic.fit import RidershipFit
from demand.elastic.function import DemandFunction
from demand.elastic.model import RidershipModel
from demand.errors import IdentificationError, ModelError, ModelWarning
from demand.experiments.plan import Experiment, Levels
from demand.experiments.rehearsal import rehearse
from demand.families.mixed import Mixing
from demand.families.segments import CaptiveSegments, LatentClasses, ObservedSegments
from demand.published import chavis_gayah

if TYPE_CHECKING:
    from demand.storage import AnyModel

__all__ = [
    "Alternative",
    "CaptiveSegments",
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
    """Read a saved model of any kind. One that was fitted comes back with its errors and statistics."""
    from demand import storage  # which imports pydantic

    return storage.load(path)
