"""The command that reads a GTFS feed."""

from pathlib import Path
from typing import Annotated

import typer

from modeshift.cli.output import AsJson, Force, guarded, present, progress


def gtfs(
    feed: Annotated[Path, typer.Argument(help="A GTFS zip, or a folder of its tables.")],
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
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Find a feed's hub, and write a timed-transfer study of it."""
    from modeshift.study.from_gtfs import study_from_gtfs

    with guarded():
        with progress() as report:
            report("Reading the feed")
            result = study_from_gtfs(
                feed, date, out, start=start, end=end, hub=hub, riders=riders, transfers=transfers, force=force
            )
        present(result, as_json)
