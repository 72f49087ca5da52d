"""Uses of a demand model outside a whole study: finding it, applying it to a file, and comparing it with others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from demand import ChoiceFit, compare
from demand.storage import AnyModel, load, saved_file
from modeshift.errors import StudyError, gathered_warnings
from modeshift.report.files import write_comparison
from modeshift.report.fit import show_comparison
from modeshift.report.result import Result
from modeshift.study.prediction import predict
from survey_data import ReadOptions, read_table
from survey_data.files import note_input
from survey_data.survey import kept_rows

# Overrides that remove the sections which the demand model does not need.
_DEMAND_ONLY: dict[str, Any] = {
    "service": None,
    "markets": None,
    "equilibrium": None,
    "appraisal": None,
    "uncertainty": None,
    "policies": {},
    "compare": {},
}


@dataclass(frozen=True, eq=False)
class FoundModel:
    """A demand model, with the file that it came from and the warnings of its fit."""

    model: AnyModel
    source: Path
    warnings: Sequence[str]


def find_model(source: Path, overrides: Mapping[str, Any] | None = None) -> FoundModel:
    """Load a saved model.json, or that in a folder of results; or else fit the demand model of a study."""
    source = saved_file(source)
    if source.suffix.lower() == ".json":
        model = load(source)
        return FoundModel(model, source, getattr(model, "warnings", ()))  # only a fitted model has warnings
    if (source / "results.json").is_file() and not (source / "study.toml").exists():
        raise StudyError(
            f"{source} has no model.json, as its run had no demand model. Name another folder, or a study."
        )
    from modeshift.study.loading import Study
    from modeshift.study.parcel import named_files
    from modeshift.study.runner import run
    from modeshift.study.services import network_keys_of

    study = Study.load(source, overrides)
    for path in named_files(study).values():
        note_input(path)  # the tables of the sections that are left out are the user's inputs all the same
    left_out = dict(_DEMAND_ONLY)
    if study.has("survey") and study.has("service") and network_keys_of(study):
        del left_out["service"]  # the survey may take its level of service from the network
    result = run(source, {**(overrides or {}), **left_out})
    if result.model is None:
        raise StudyError(f"{source} has no demand model. Name a study with [choice] or [ridership].")
    return FoundModel(result.model, source, result.warnings)


def predict_file(
    model: AnyModel,
    data: Path,
    options: ReadOptions,
    changes: Mapping[str, str],
    *,
    keep: str | None,
    weight: str | None,
    by: str | None,
) -> tuple[Result, pd.DataFrame]:
    """Apply a model to the rows of a file.

    Args:
        model: A choice model or a demand function.
        data: A table with the model's columns.
        options: How to read it.
        changes: A what-if: by column, an expression for its new value.
        keep: An expression that is true of the rows to use.
        weight: An expression for each row's weight in the shares.
        by: A column within whose values shares are given.

    Returns:
        The summary, and each row's prediction after the changes.
    """
    note_input(data)
    with gathered_warnings() as messages:
        table = kept_rows(read_table(data, options), keep)
        section, rows = predict(model, table, changes, weight, by)
    return Result(f"Prediction for {data.name}", [section], messages), rows


def model_names(sources: Sequence[Path]) -> list[str]:
    """A short name for each model: its file's, or its folder's if the file has the usual name. Paths, if two clash."""
    names = [path.resolve().parent.name if path.stem in ("model", "study") else path.stem for path in sources]
    if len(set(names)) < len(names):
        return [str(path) for path in sources]
    return names


def compare_models(fits: Mapping[str, Any], out: Path | None) -> Result:
    """Put fitted choice models side by side and, given `out`, write their table there."""
    with gathered_warnings() as messages:
        comparison = compare(fits)
    section = show_comparison(comparison)
    if out is not None:
        write_comparison(comparison, section, out)
    return Result("Models compared", [section], messages)


def export_biogeme(model: AnyModel, study: Path, folder: Path, force: bool) -> Path:
    """Write the Biogeme script and the data of the model that `study` fitted, and return the script's path."""
    if not isinstance(model, ChoiceFit):
        raise StudyError(f"{study} fits no choice model. Name a study with [survey] and [choice].")
    return model.export_biogeme(folder, force=force)
