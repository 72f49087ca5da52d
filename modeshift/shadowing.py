"""Keeps a user's own `demand.py`, `supply.py` or `survey_data.py` from being imported in place of our packages.

Python looks in a script's folder before the installed packages, and these are natural names for an analyst's files.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_PACKAGES = ("survey_data", "demand", "supply")
_HOME = Path(__file__).parents[1]  # the four packages lie side by side, whether installed or in a clone


def prefer_our_packages() -> None:
    """Have each package's name stand for ours. Nothing is changed unless a user's file shadows one.

    Raises:
        ImportError: A user's module has been imported under one of the names already.
    """
    for name in _PACKAGES:
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and not _is_ours(name, file):
            raise ImportError(
                f"{file} has been imported as {name!r}, which is the name of a package that modeshift needs. "
                f"Rename yours, for example to my_{name}.",
                name=name,
            )
    if any(map(_shadow_of, _PACKAGES)):
        sys.meta_path.insert(0, _OurPackages())


def leave_working_folder_off_path() -> None:
    """Undo what ``python -m`` adds to the path, unless that folder is the clone that is running."""
    first = Path(sys.path[0]).resolve()
    is_working_folder = first.is_dir() and first.samefile(os.curdir)
    if is_working_folder and first != _HOME.resolve():
        del sys.path[0]


def _is_ours(name: str, file: str) -> bool:
    return Path(file).resolve() == (_HOME / name / "__init__.py").resolve()


def _shadow_of(name: str) -> str | None:
    """The file that Python would import in place of our package, if any."""
    spec = PathFinder.find_spec(name)
    return spec.origin if spec and spec.origin and not _is_ours(name, spec.origin) else None


class _OurPackages:
    """An import finder that looks for our packages beside this one."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _PACKAGES:
            return None
        from multiprocessing import current_process

        shadow = _shadow_of(name)
        script = getattr(sys.modules["__main__"], "__file__", None)  # which its author does not mean to import
        if shadow and shadow != script and current_process().name == "MainProcess":  # workers need not say it again
            warnings.warn(
                f"`import {name}` gives modeshift's package, and not {shadow}. To import yours, rename it.",
                stacklevel=2,
            )
        return PathFinder.find_spec(name, [str(_HOME)])
