"""The command that reads a GTFS feed."""

from pathlib import Path
from typing import Annotated, Any

import typer

from modeshift.cli.output import AsJson, Force, guarded, present, progress


def _only(what: str) -> Any:
    return typer.Option(metavar="NAME", help=f"Keep only {what}. It may be repeated.")


def gtfs(
    feed: Annotated[list[Path], typer.Argument(help="A GTFS zip, or a folder of its tables; or several.")],
    date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The service day.")],
    start: Annotated[str, typer.Option("--from", metavar="HH:MM", help="The start of the window.")] = "07:00",
    end: Annotated[
        str, typer.Option("--to", metavar="HH:MM", help="The end of the window, which may pass 24:00.")
    ] = "10:00",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the study here.")] = None,
    hub: Annotated[
        str | None, typer.Option(metavar="STOP", help="A stop's id, code or name; by default the busiest.")
    ] = None,
    riders: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of route and riders_per_h.")] = None,
    transfers: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of origin, destination, riders_per_h.")
    ] = None,
    network: Annotated[bool, typer.Option("--network", help="Write a study of the whole network instead.")] = False,
    agency: Annotated[list[str] | None, _only("an agency, by its id or name")] = None,
    mode: Annotated[list[str] | None, _only("a mode, such as bus or rail")] = None,
    route: Annotated[list[str] | None, _only("a route, by its name or id")] = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Find a feed's hub, and write a timed-transfer study of it."""
    from modeshift.study.from_gtfs import study_from_gtfs

    with guarded():
        with progress() as report:
            report("Reading the feed")
            result = study_from_gtfs(
                feed,
                date,
                out,
                start=start,
                end=end,
                hub=hub,
                riders=riders,
                transfers=transfers,
                force=force,
                agencies=agency or (),
                modes=mode or (),
                routes=route or (),
                network=network,
            )
        present(result, as_json)
