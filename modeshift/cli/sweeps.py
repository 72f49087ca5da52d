"""The command that runs a study many times."""

from typing import Annotated, Any

import typer

from modeshift.cli.output import (
    AsJson,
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
)

Vary = Annotated[
    list[str],
    typer.Option(
        "--vary", metavar="KEY=VALUES", help="A list as in 0,1,2; LOW:HIGH:COUNT; or, with --samples, LOW:HIGH."
    ),
]
Samples = Annotated[int | None, typer.Option("--samples", metavar="N", help="A Latin hypercube, in place of a grid.")]


def _values(text: str, sampled: bool) -> tuple[str, list[Any]]:
    from modeshift.batches.sweep import MAX_CASES
    from modeshift.errors import StudyError
    from modeshift.study.loading import parse_override

    name, _, given = (part.strip() for part in text.partition("="))
    fault = StudyError(
        f"--vary {text!r} cannot be read. Write it like "
        f"service.fare={'0:2' if sampled else '0,1,2 or service.fare=0:2:5'}."
    )
    if not (name and given):
        raise fault
    if ":" not in given and not sampled:
        listed = parse_override(f"key=[{given}]")[1]
        return name, listed if isinstance(listed, list) else [
            parse_override(f"key={own}")[1] for own in given.split(",")
        ]
    parts = [parse_override(f"key={own}")[1] for own in given.split(":")]
    if (
        len(parts) != 3 - sampled
        or not all(isinstance(part, int | float) for part in parts)
        or not (sampled or parts[2] in range(2, MAX_CASES))
    ):
        raise fault
    return name, parts if sampled else [
        round(parts[0] + (parts[1] - parts[0]) * n / (parts[2] - 1), 12) for n in range(int(parts[2]))
    ]


def sweep(
    study: StudyFile, vary: Vary, samples: Samples = None, out: OutFolder = None, workers: Workers = None,
    scheduler: Scheduler = None, as_json: AsJson = False, overrides: Overrides = None,
) -> None:  # fmt: skip
    """Run a study over many values of its keys. With --out, an interrupted sweep resumes."""
    from modeshift.batches.sweep import sweep as run

    with guarded():
        check_folder(out)
        values = dict(_values(text, samples is not None) for text in vary)
        with progress() as report:
            result = run(
                study,
                values,
                overrides_of(overrides),
                samples=samples,
                folder=out,
                workers=workers,
                scheduler=scheduler,
                progress=report,
            )
        present(result, as_json, out)
