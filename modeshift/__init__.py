"""From a stated-preference survey to a defensible transit service plan.

This package joins the models of `demand` and `supply`. `System` brings the two to equilibrium, and `appraise` compares
policies. `run` does the same from a study file.
"""

import importlib
from typing import TYPE_CHECKING

from modeshift import shadowing
from modeshift.version import __version__

if TYPE_CHECKING:
    from modeshift.appraisal.front import Appraisal, appraise
    from modeshift.appraisal.programme import Period
    from modeshift.appraisal.uncertainty import Intervals
    from modeshift.batches.sweep import sweep
    from modeshift.equilibrium.calibration import Calibration
    from modeshift.equilibrium.markets import Markets
    from modeshift.equilibrium.methods import Anticipate, Iterate
    from modeshift.equilibrium.policy import Policy
    from modeshift.equilibrium.solution import Equilibrium
    from modeshift.equilibrium.system import System
    from modeshift.equilibrium.valuation import Valuation
    from modeshift.errors import StudyError, StudyWarning
    from modeshift.examples import copy_example
    from modeshift.formats.gtfs.reader import read_gtfs
    from modeshift.report.result import Result
    from modeshift.study.from_gtfs import study_from_gtfs
    from modeshift.study.runner import check, run

__all__ = [
    "Anticipate",
    "Appraisal",
    "Calibration",
    "Equilibrium",
    "Intervals",
    "Iterate",
    "Markets",
    "Period",
    "Policy",
    "Result",
    "StudyError",
    "StudyWarning",
    "System",
    "Valuation",
    "__version__",
    "appraise",
    "check",
    "copy_example",
    "read_gtfs",
    "run",
    "study_from_gtfs",
    "sweep",
]

_MODULE_OF = {
    "Anticipate": "equilibrium.methods",
    "Appraisal": "appraisal.front",
    "Calibration": "equilibrium.calibration",
    "Equilibrium": "equilibrium.solution",
    "Intervals": "appraisal.uncertainty",
    "Iterate": "equilibrium.methods",
    "Markets": "equilibrium.markets",
    "Period": "appraisal.programme",
    "Policy": "equilibrium.policy",
    "Result": "report.result",
    "StudyError": "errors",
    "StudyWarning": "errors",
    "System": "equilibrium.system",
    "Valuation": "equilibrium.valuation",
    "appraise": "appraisal.front",
    "check": "study.runner",
    "copy_example": "examples",
    "read_gtfs": "formats.gtfs.reader",
    "run": "study.runner",
    "study_from_gtfs": "study.from_gtfs",
    "sweep": "batches.sweep",
}

shadowing.prefer_our_packages()


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line starts without numpy."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
