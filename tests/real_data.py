"""Real data that cannot be shipped. Tests that need it are skipped where it is absent."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
FOLDER = Path(os.environ.get("MODESHIFT_DATA", ROOT.parent / "shared" / "data"))


def real(name):
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"needs {name}, which cannot be shipped; set MODESHIFT_DATA to a folder that holds it")
    return path
