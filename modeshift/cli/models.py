"""Commands that use fitted models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from modeshift.cli.output import AsJson, Force, Overrides, StudyFile, echo, guarded, overrides_of, present, say

if TYPE_CHECKING:
    from demand.storage import AnyModel

_MODEL_HELP = "A saved model.json, a folder that --out wrote, or a study to fit."


def _model(source: Path, overrides: dict[str, Any] | None = None) -> "AnyModel":
    """Load or fit a model, and print the warnings of its fit."""
    from modeshift.study.model_tasks import find_model

    found = find_model(source, overrides)
    for message in found.warnings:
        say(f"Warning: {found.source}: ", message)
    return found.model


def _parse_changes(texts: list[str] | None) -> dict[str, str]:
    """The column and the expression of every ``--change``."""
    from modeshift.errors import StudyError

    changes = {}
    for text in texts or ():
        column, _, expression = text.partition("=")
        if not (column and expression):
            raise StudyError('--change needs a column and an expression, as in --change "fare=fare * 1.1".')
        changes[column.strip()] = expression
    return changes


def predict(
    model: Annotated[Path, typer.Argument(help=_MODEL_HELP)],
    data: Annotated[Path, typer.Argument(help="A table with the model's columns; it needs no choices.")],
    changes: Annotated[
        list[str] | None, typer.Option("--change", metavar="COLUMN=EXPRESSION", help="A what-if.")
    ] = None,
    keep: Annotated[
        str | None, typer.Option(metavar="EXPRESSION", help="Use only the rows where this is true.")
    ] = None,
    weight: Annotated[str | None, typer.Option(metavar="EXPRESSION", help="Weights for the shares.")] = None,
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Give shares within its values.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, if the file does not show it.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each row's prediction, as .csv or .xlsx.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Give shares or trips for a table, as it is and under a what-if."""
    from modeshift.report.files import check_table_file, write_table
    from modeshift.study.model_tasks import predict_file
    from survey_data import ReadOptions

    with guarded():
        what_if = _parse_changes(changes)
        if out:
            check_table_file(out)
        predictor = _model(model)
        options = ReadOptions(sheet=sheet, decimal=decimal)  # type: ignore[arg-type]
        result, rows = predict_file(predictor, data, options, what_if, keep=keep, weight=weight, by=by)
        if out:
            say("Wrote: ", write_table(rows, out))
        present(result, as_json)


def compare(
    models: Annotated[list[Path], typer.Argument(help=f"Each is: {_MODEL_HELP}")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the table as .md, .tex, .xlsx or .csv.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Put several fitted choice models in one table."""
    from modeshift.report.files import check_comparison_file
    from modeshift.study.model_tasks import compare_models, model_names

    with guarded():
        if out:
            check_comparison_file(out)
        fits = {name: _model(source) for name, source in zip(model_names(models), models, strict=True)}
        present(compare_models(fits, out), as_json)


def biogeme(
    study: StudyFile,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write the script and its data.")],
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Export a study's choice model as a Biogeme script."""
    from demand.biogeme.folder import DATA, EXPORT
    from demand.biogeme.script import SCRIPT
    from modeshift.study.model_tasks import export_biogeme

    with guarded():
        EXPORT.check(out, [SCRIPT, DATA], force)
        script = export_biogeme(_model(study, overrides_of(overrides)), study, out, force)
        echo(f"Run it with: python {script}")
