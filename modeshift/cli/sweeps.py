"""The command that runs a study many times."""

from typing import Annotated, Any

import typer

from modeshift.cli.output import (
    AsJson,
    Force,
    OutFolder,
    Overrides,
    Scheduler,
    StudyFile,
    Workers,
    check_folder,
    guarded,
    overrides_of,
    present,
    progress,
    same_key,
)

_GRID_DECIMALS = 12  # so that 0:1:11 gives 0.3, and not 0.30000000000000004

Vary = Annotated[
    list[str],
    typer.Option(
        "--vary", metavar="KEY=VALUES", help="A list as in 0,1,2; LOW:HIGH:COUNT; or, with --samples, LOW:HIGH."
    ),
]
Samples = Annotated[int | None, typer.Option("--samples", metavar="N", help="A Latin hypercube, in place of a grid.")]


def sweep(
    study: StudyFile,
    vary: Vary,
    samples: Samples = None,
    out: OutFolder = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Run a study over many values of its keys. With --out, an interrupted sweep resumes."""
    from modeshift.batches.sweep import sweep as run_sweep
    from survey_data.outputs import check_writable

    with guarded():
        check_folder(out, force)
        values = _varied(vary, sampled=samples is not None)
        if out is not None:
            check_writable(out / "cases")
        with progress() as report:
            result = run_sweep(
                study,
                values,
                overrides_of(overrides),
                samples=samples,
                folder=out,
                workers=workers,
                scheduler=scheduler,
                progress=report,
            )
        present(result, as_json, out, force=force)


def _varied(texts: list[str], sampled: bool) -> dict[str, list[Any]]:
    """The values of each key. One that is given twice would lose its first values, so that is refused."""
    from modeshift.errors import StudyError

    varied: dict[str, list[Any]] = {}
    for text in texts:
        name, values = _parse_vary(text, sampled)
        if earlier := same_key(name, varied):
            also = "" if earlier == name else f", once as `{name}`"
            raise StudyError(f"--vary gives `{earlier}` twice{also}. Give it once, with all its values.")
        varied[name] = values
    return varied


def _parse_vary(text: str, sampled: bool) -> tuple[str, list[Any]]:
    """The key of one ``--vary``, and its values or, if it is `sampled`, the two ends of its range."""
    from modeshift.errors import StudyError

    name, _, given = (part.strip() for part in text.partition("="))
    if not (name and given):
        values = None
    elif sampled:
        values = _numbers(given, count=2)
    elif ":" in given:
        values = _evenly_spaced(given)
    else:
        values = _listed(given)
    if values is None:
        example = "service.fare=0:2" if sampled else "service.fare=0,1,2 or service.fare=0:2:5"
        raise StudyError(f"--vary {text!r} cannot be read. Write it like {example}.")
    return name, values


def _listed(text: str) -> list[Any]:
    """Values with commas between: the inside of a TOML list if it is that, and else each read alone."""
    from modeshift.study.overrides import parse_value

    as_list = parse_value(f"[{text}]")
    return as_list if isinstance(as_list, list) else [parse_value(item) for item in text.split(",")]


def _numbers(text: str, count: int) -> list[float] | None:
    """Just so many numbers with colons between, or None if the text is anything else."""
    from modeshift.study.overrides import parse_value

    parts = [parse_value(part) for part in text.split(":")]
    if len(parts) == count and all(isinstance(part, int | float) for part in parts):
        return parts
    return None


def _evenly_spaced(text: str) -> list[float] | None:
    """The values of LOW:HIGH:COUNT, with both ends, or None if the text is anything else."""
    from modeshift.batches.sweep import MAX_CASES

    numbers = _numbers(text, count=3)
    if numbers is None:
        return None
    low, high, count = numbers
    if count not in range(2, MAX_CASES):
        return None
    return [round(low + (high - low) * step / (count - 1), _GRID_DECIMALS) for step in range(int(count))]
