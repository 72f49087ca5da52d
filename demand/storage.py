"""Saved models: versioned JSON, which reloads to identical predictions."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter, ValidationError

from demand.choice.fit import ChoiceFit
from demand.choice.model import Alternative, ChoiceModel
from demand.choice.parameters import Parameter
from demand.choice.predictor import Predictor
from demand.elastic.fit import Regression, RidershipFit
from demand.elastic.function import DemandFunction
from demand.elastic.model import RidershipModel
from demand.errors import ModelError
from demand.estimation.record import Estimation
from demand.families.mixed import Mixing
from demand.families.segments import Segments
from demand.model_file import FORMAT, FORMAT_VERSION, model_json
from survey_data import InputError
from survey_data.decoding import decode
from survey_data.files import read_bytes, write_atomically
from survey_data.situations import Layout
from survey_data.table import Derivation

AnyModel = Predictor | RidershipFit | DemandFunction

_MAX_BYTES = 2**28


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

    def restore(self) -> Predictor:
        model = ChoiceModel(self.alternatives, self.parameters, self.nests, self.segments, self.random)
        if self.estimation is None:
            return Predictor(model, self.values, self.layout, derivation=self.derivation)
        size = len(self.estimation.free)
        matrices = (self.estimation.covariance, self.estimation.robust_covariance)
        if any([len(row) for row in matrix] != [size] * size for matrix in matrices):
            raise ModelError("its covariances do not match its parameters.")
        return ChoiceFit(model, self.values, self.layout, self.estimation, derivation=self.derivation)


@dataclass(frozen=True)
class _StoredRidership:
    kind: Literal["ridership"]
    model: RidershipModel
    regression: Regression

    def restore(self) -> RidershipFit:
        size = len(self.regression.estimates)
        if [len(row) for row in self.regression.covariance] != [size] * size:
            raise ModelError("its covariances do not match its parameters.")
        return RidershipFit(self.model, self.regression)


@dataclass(frozen=True)
class _StoredFunction:
    kind: Literal["function"]
    function: DemandFunction

    def restore(self) -> DemandFunction:
        return self.function


_Stored = Annotated[_StoredChoice | _StoredRidership | _StoredFunction, Field(discriminator="kind")]


def to_json(model: AnyModel) -> str:
    content: dict[str, object]
    if isinstance(model, Predictor):
        content = {
            "kind": "choice",
            **asdict(model.model),
            "layout": asdict(model.layout),
            "values": dict(model.values),
        }
        content["derivation"] = asdict(model.derivation)
        content["estimation"] = asdict(model.estimation) if isinstance(model, ChoiceFit) else None
    elif isinstance(model, RidershipFit):
        content = asdict(_StoredRidership("ridership", model.model, model.regression))
    else:
        content = asdict(_StoredFunction("function", model))
    return model_json(content)


def save(model: AnyModel, path: str | os.PathLike[str]) -> Path:
    return write_atomically(path, to_json(model))


def saved_file(path: str | os.PathLike[str]) -> Path:
    """A folder of results stands for the model in it."""
    return Path(path, "model.json") if Path(path, "model.json").is_file() else Path(path)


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
    if content.get("format_version") != FORMAT_VERSION:
        raise ModelError(
            f"{path} has format version {content.get('format_version')!r}, and this release reads {FORMAT_VERSION}. "
            "Upgrade modeshift."
        )
    try:
        return TypeAdapter[Any](_Stored).validate_python(content).restore()
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))}: {first['msg']}."
    except InputError as error:
        cause = str(error)
    raise ModelError(f"{path} is damaged; save the model again. {cause}")
