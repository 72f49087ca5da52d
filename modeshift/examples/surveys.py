"""The examples' surveys, which are made or fetched when an example is copied."""

import importlib.util
import tomllib
from importlib import resources
from pathlib import Path

import pandas as pd

from demand import chavis_gayah, rehearse
from modeshift.study.experiment import make_design
from modeshift.study.loading import Study


def simulated_town() -> str:
    """As CSV, answers drawn from Chavis and Gayah's model 1a, on the experiment of the example "stated-preference"."""
    study_file = resources.files(__package__) / "stated-preference" / "study.toml"
    design_keys = tomllib.loads(study_file.read_text(encoding="utf-8"))["design"]
    scenarios, _ = make_design(Study.load({"design": design_keys}), rounds=1)
    truth = chavis_gayah("1a")
    choices = rehearse(truth, scenarios, respondents=720, seed=1).choices
    return choices[["respondent", "simulated", *truth.model.columns, "choice"]].to_csv(index=False, float_format="%g")


def intercity() -> str:
    """As CSV, Greene and Hensher's survey, read from statsmodels' folder; importing the package would take seconds."""
    package = importlib.util.find_spec("statsmodels")
    assert package is not None and package.origin is not None
    table = pd.read_csv(Path(package.origin).parent / "datasets" / "modechoice" / "modechoice.csv", sep=";")
    return table.to_csv(index=False)


# By example, what makes its survey.csv.
SURVEY_MAKERS = {"demo": simulated_town, "hub": simulated_town, "travelmode": intercity}
