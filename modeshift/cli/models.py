"""Commands that use fitted models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from modeshift.cli.output import AsJson, Overrides, StudyFile, check_folder, guarded, overrides_of, present, say

if TYPE_CHECKING:
    from demand.storage import AnyModel

_MODEL_HELP = "A saved model.json, a folder that --out wrote, or a study to fit."


def _model(source: Path, overrides: dict[str, Any] | None = None) -> "AnyModel":
    from demand.storage import load, saved_file
    from modeshift.errors import StudyError
    from modeshift.study import runner

    source = saved_file(source)
    if source.suffix.lower() == ".json":
        model = load(source)
        messages = getattr(model, "warnings", ())
    else:
        beyond: dict[str, Any] = dict.fromkeys(["service", "markets", "equilibrium", "appraisal", "uncertainty"]) | {
            "policies": {},
            "compare": {},
        }
        result = runner.run(source, (overrides or {}) | beyond)
        if result.model is None:
            raise StudyError(f"{source} has no demand model. Name a study with [choice] or [ridership].")
        model, messages = result.model, result.warnings
    for message in messages:
        say(f"Warning: {source}: ", message)
    return model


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
    from modeshift.errors import StudyError, gathered_warnings
    from modeshift.report.files import write_table
    from modeshift.report.result import Result
    from modeshift.study.prediction import predict as work_out
    from survey_data import ReadOptions, read_table
    from survey_data.survey import kept_rows

    with guarded():
        pairs = [text.partition("=") for text in changes or ()]
        if not all(name and value for name, _, value in pairs):
            raise StudyError('--change needs a column and an expression, as in --change "fare=fare * 1.1".')
        found = _model(model)
        with gathered_warnings() as messages:
            table = kept_rows(read_table(data, ReadOptions(sheet=sheet, decimal=decimal)), keep)  # type: ignore[arg-type]
            section, rows = work_out(found, table, {name.strip(): value for name, _, value in pairs}, weight, by)
        if out:
            say("Wrote: ", write_table(rows, out))
        present(Result(f"Prediction for {data.name}", [section], messages), as_json)


def compare(
    models: Annotated[list[Path], typer.Argument(help=f"Each is: {_MODEL_HELP}")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the table as .md, .tex, .xlsx or .csv.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Put several fitted choice models in one table."""
    from demand import compare as side_by_side
    from modeshift.errors import StudyError, gathered_warnings
    from modeshift.report.files import as_workbook, write_table
    from modeshift.report.fit import show_comparison
    from modeshift.report.result import Result
    from survey_data.files import write_atomically

    with guarded():
        ending = out.suffix.lower() if out else None
        if ending not in (None, ".md", ".tex", ".xlsx", ".csv"):
            raise StudyError(f"{out} cannot be written. Name a file that ends in .md, .tex, .xlsx or .csv.")
        names = [path.resolve().parent.name if path.stem in ("model", "study") else path.stem for path in models]
        names = names if len(set(names)) == len(names) else [str(path) for path in models]
        fits: Any = {name: _model(path) for name, path in zip(names, models, strict=True)}
        with gathered_warnings() as messages:
            comparison = side_by_side(fits)
        section = show_comparison(comparison)
        if out and ending == ".csv":
            write_table(section.tables["table"].flat, out)
        elif out and ending == ".xlsx":
            write_atomically(out, as_workbook({name: table.flat for name, table in section.tables.items()}))
        elif out:
            write_atomically(out, comparison.to_markdown() if ending == ".md" else comparison.to_latex())
        present(Result("Models compared", [section], messages), as_json)


def biogeme(
    study: StudyFile,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write the script and its data.")],
    overrides: Overrides = None,
) -> None:
    """Export a study's choice model as a Biogeme script."""
    from demand import ChoiceFit
    from modeshift.errors import StudyError

    with guarded():
        check_folder(out)
        fit = _model(study, overrides_of(overrides))
        if not isinstance(fit, ChoiceFit):
            raise StudyError(f"{study} fits no choice model. Name a study with [survey] and [choice].")
        typer.echo(f"Run it with: python {fit.export_biogeme(out)}")
