"""From a stated-preference survey to a defensible transit service plan.

This package runs studies. The models themselves are in `survey_data`, `demand` and `supply`.
"""

import importlib
from typing import TYPE_CHECKING

from modeshift.version import __version__

if TYPE_CHECKING:
    from modeshift.batches.sweep import sweep
    from modeshift.errors import StudyError, StudyWarning
    from modeshift.examples import copy_example
    from modeshift.report.result import Result
    from modeshift.study.from_gtfs import study_from_gtfs
    from modeshift.study.runner import check, run

__all__ = [
    "Result",
    "StudyError",
    "StudyWarning",
    "__version__",
    "check",
    "copy_example",
    "run",
    "study_from_gtfs",
    "sweep",
]

_HOMES = {
    "Result": "report.result",
    "StudyError": "errors",
    "StudyWarning": "errors",
    "check": "study.runner",
    "copy_example": "examples",
    "run": "study.runner",
    "study_from_gtfs": "study.from_gtfs",
    "sweep": "batches.sweep",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line starts without numpy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
