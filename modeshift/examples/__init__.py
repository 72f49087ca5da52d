"""The bundled studies. Listing them imports nothing heavy."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from modeshift.report.result import Result

_DEMO_WORKERS = 2  # for its draws, where the machine has the cores


@dataclass(frozen=True)
class Example:
    """A bundled study's line in the list of examples, and anything that a user must do before running it."""

    summary: str
    first_step: str = ""


EXAMPLES = {
    "demo": Example("Three regions: from a simulated survey to the best policy, and how sure that is"),
    "hub": Example("A small town's five routes, untimed and with a pulse, on the same simulated survey"),
    "travelmode": Example("A nested logit on a real intercity survey, with tests and elasticities"),
    "swissmetro-hub": Example(
        "The real Swissmetro survey driving an invented rail hub; you supply the survey",
        "Put swissmetro.dat, from Biogeme's data sets, beside the study.",
    ),
    "hamilton": Example(
        "Real trips to work and a city's timetable, to a fitted model and three policies; you supply the files",
        "Put work_trips.csv, zones.csv and gtfs-2016-rebuilt.zip beside the study, which says what they hold.",
    ),
    "stated-preference": Example("Design a survey, simulate it, import its export, and compare four models"),
    "terminal": Example("Lee and Schonfeld's ten routes at a timed-transfer terminal"),
    "rail-feeder": Example("Chowdhury and Chien's rail line with 19 feeders"),
    "service-type": Example("Kim and Schonfeld's four regions: conventional or flexible buses, and where that flips"),
    "welfare-design": Example("Chen, Schonfeld and Miller-Hooks's three regions: fares and service within a subsidy"),
    "intercity": Example("Lan and Chiou's 15 routes along a freeway: direct, as feeders or through hubs"),
    "fleet-corridor": Example("Twelve buses between two lines, beside a railway and congested roads"),
    "fleet-town": Example("An invented town: 36 buses among six lines, with a cordon toll and free fares"),
}


def copy_example(name: str, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
    """Write a bundled study into a folder, and return the path of its study.toml.

    Args:
        name: The example, such as "demo" or "terminal". ``modeshift example`` lists them all.
        folder: Where to write the study and its tables. It is made if need be.
        force: Whether to replace files of the same names. Without it, nothing is overwritten.

    Returns:
        The path of the study file, which `run` and `check` take.

    Raises:
        InputError: There is no such example, or one of its files is in the folder already.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     copy_example("terminal", folder).name
        'study.toml'
    """
    from modeshift.errors import StudyError
    from modeshift.examples.surveys import SURVEY_MAKERS
    from survey_data.errors import suggestion
    from survey_data.outputs import write_new_files

    if name not in EXAMPLES:
        raise StudyError(f"There is no example {name!r}. {suggestion(name, EXAMPLES)}")
    files: dict[str, str | bytes] = {
        entry.name: entry.read_bytes() for entry in (resources.files(__name__) / name).iterdir()
    }
    if name in SURVEY_MAKERS:
        files["survey.csv"] = SURVEY_MAKERS[name]()
    write_new_files(folder, files, force)
    return Path(folder, "study.toml")


def run_demo(progress: Callable[[str], None]) -> "Result":
    """Run the example "demo" from a temporary copy. `progress` is called with a few words at each step."""
    from joblib import cpu_count

    from modeshift.study.runner import run

    workers = min(cpu_count(), _DEMO_WORKERS)
    with tempfile.TemporaryDirectory() as folder:
        return run(copy_example("demo", folder), workers=workers, progress=progress)
