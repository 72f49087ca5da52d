"""The bundled studies."""

import os
from dataclasses import dataclass
from importlib import resources
from pathlib import Path


@dataclass(frozen=True)
class Example:
    summary: str
    first_step: str = ""


EXAMPLES = {
    "demo": Example("Three regions: from a simulated survey to the best policy, and how sure that is"),
    "hub": Example("A small town's five routes, untimed and with a pulse, on the same simulated survey"),
    "travelmode": Example("A nested logit on a real intercity survey, with tests and elasticities"),
    "swissmetro-hub": Example(
        "The real Swissmetro survey driving an invented rail hub; you supply the survey",
        "Put swissmetro.dat, from Biogeme's data sets, beside the study.\n",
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


def copy_example(name: str, folder: str | os.PathLike[str]) -> Path:
    """Write a bundled study into a folder, and return the path of its study.toml. Nothing is overwritten."""
    from modeshift.errors import StudyError
    from modeshift.examples.surveys import MAKERS
    from survey_data.errors import suggestion
    from survey_data.files import write_new_files

    if name not in EXAMPLES:
        raise StudyError(f"There is no example {name!r}. {suggestion(name, EXAMPLES)}")
    files: dict[str, str | bytes] = {
        entry.name: entry.read_bytes() for entry in (resources.files(__name__) / name).iterdir()
    }
    if name in MAKERS:
        files["survey.csv"] = MAKERS[name]()
    write_new_files(folder, files)
    return Path(folder, "study.toml")
