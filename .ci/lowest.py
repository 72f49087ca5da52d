"""Print a pin at the lowest version that pyproject.toml allows of each dependency, for pip's --constraint."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    floor = re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)[^;]*(;.*)?", requirement)
    if floor is None:
        raise SystemExit(f"pyproject.toml: {requirement!r} has no lowest version to test. Give it one, with >=.")
    print(f"{floor[1]}=={floor[2]}{floor[3] or ''}")
