"""Reading a saved model of any kind, which then gives identical predictions.

Each kind writes itself, with its `to_json`. The classes here state what is stored, and pydantic checks a file by them.
"""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from demand.choice.model import ChoiceFit, ChoiceModel, Predictor
from demand.elastic.fit import RidershipFit
from demand.elastic.function import DemandFunction
from demand.elastic.model import RidershipModel
from demand.elastic.regression import Regression
from demand.errors import ModelError
from demand.estimation.record import Estimation
from demand.model_file import FORMAT, FORMAT_VERSION, READABLE_VERSIONS
from demand.specification.attitudes import Attitude
from demand.specification.categories import Categorical
from demand.specification.model import Alternative
from demand.specification.parameters import Parameter
from demand.specification.random_coefficients import Mixing
from demand.specification.segments import Segments
from demand.specification.weighting import Weighting
from survey_data import InputError
from survey_data.decoding import decode
from survey_data.files import read_bytes, writing
from survey_data.replacement import recover
from survey_data.situations import Layout
from survey_data.table import Derivation

AnyModel = Predictor | RidershipFit | DemandFunction

_MAX_BYTES = 2**28  # far above the largest model allowed, whose two covariances have a million entries each


@dataclass(frozen=True)
class _StoredChoice:
    kind: Literal["choice"]
    alternatives: dict[str, Alternative]
    parameters: dict[str, Parameter]
    nests: dict[str, list[str] | dict[str, str | float]]
    segments: Annotated[Segments, Field(discriminator="kind")] | None
    random: Mixing | None
    layout: Layout
    values: dict[str, float]
    estimation: Estimation | None
    derivation: Derivation = field(default_factory=Derivation)
    weighting: Weighting | None = None  # format 1 has none
    lambdas: dict[str, str] = field(default_factory=dict)
    categories: dict[str, Categorical] = field(default_factory=dict)
    unlabelled: bool = False
    attitudes: dict[str, Attitude] = field(default_factory=dict)

    def restore(self) -> Predictor:
        model = ChoiceModel(
            self.alternatives,
            self.parameters,
            self.nests,
            self.segments,
            self.random,
            self.attitudes,
            lambdas=self.lambdas,
            categories=self.categories,
            unlabelled=self.unlabelled,
        )
        weighting = self.weighting or Weighting(is_lost=self.estimation is not None and self.estimation.weighted)
        if self.estimation is None:
            return Predictor(model, self.values, self.layout, derivation=self.derivation, weighting=weighting)
        _check_square(self.estimation.covariance, len(self.estimation.free))
        _check_square(self.estimation.robust_covariance, len(self.estimation.free))
        return ChoiceFit(
            model, self.values, self.layout, self.estimation, derivation=self.derivation, weighting=weighting
        )


@dataclass(frozen=True)
class _StoredRidership:
    kind: Literal["ridership"]
    model: RidershipModel
    regression: Regression

    def restore(self) -> RidershipFit:
        _check_square(self.regression.covariance, len(self.regression.estimates))
        return RidershipFit(self.model, self.regression)


@dataclass(frozen=True)
class _StoredFunction:
    kind: Literal["function"]
    function: DemandFunction

    def restore(self) -> DemandFunction:
        return self.function


_Stored = Annotated[_StoredChoice | _StoredRidership | _StoredFunction, Field(discriminator="kind")]


def _check_square(matrix: Sequence[Sequence[object]], size: int) -> None:
    if len(matrix) != size or any(len(row) != size for row in matrix):
        raise ModelError("its covariances do not match its parameters.")


def saved_file(path: str | os.PathLike[str]) -> Path:
    """A folder of results stands for the model in it."""
    with writing(Path(path)):
        recover(Path(path))
    in_folder = Path(path, "model.json")
    return in_folder if in_folder.is_file() else Path(path)


def load(path: str | os.PathLike[str]) -> AnyModel:
    """Read a saved model. One that was fitted comes back with its errors and statistics."""
    path = saved_file(path)
    text = decode(read_bytes(path, _MAX_BYTES), str(path)).content
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path} is not a saved model: it is not valid JSON ({error}). Save it again.") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ModelError(
            f"{path} is not a saved model. Name the model.json that `modeshift run --out` or save() wrote."
        )
    if content.get("format_version") not in READABLE_VERSIONS:
        raise ModelError(
            f"{path} has format version {content.get('format_version')!r}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade modeshift."
        )
    try:
        return TypeAdapter[Any](_Stored).validate_python(content).restore()
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}."
    except InputError as error:
        cause = str(error)
    raise ModelError(f"{path} is damaged; save the model again. {cause}")
