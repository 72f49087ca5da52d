"""A short run down each main path, from an empty working folder, to show that the installed dependencies serve."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

BAD_INPUT = 2  # the command's exit status
MIXED_LOGIT = """
[survey]
file = "survey.xlsx"
choice = "mode"
respondent = "person"

[choice]
parameters = ["asc", "b_time"]
alternatives = { bus = "asc + b_time * minutes", car = "0" }
random = { b_time = "normal" }
draws = 100
"""


def modeshift(*arguments: str, status: int = 0, says: str = "") -> None:
    """Run the command, and stop unless it ends with this status, says these words and gives no traceback."""
    print("modeshift", *arguments, flush=True)
    done = subprocess.run([sys.executable, "-m", "modeshift", *arguments], capture_output=True, text=True)
    output = done.stdout + done.stderr
    if done.returncode != status or says not in output or "Traceback" in output:
        raise SystemExit(f"{output}\nIt ended with status {done.returncode}; expected {status} and {says!r}.")


def run(study: str, *options: str) -> None:
    """Run a study, and see that it writes its workbook and its report."""
    modeshift("run", study, "--out", f"{study}-out", *options)
    if missing := {".xlsx", ".html", ".json"} - {path.suffix for path in Path(f"{study}-out").iterdir()}:
        raise SystemExit(f"{study} wrote no file of the kinds {sorted(missing)}.")


modeshift("--help", says="Usage")
modeshift("run", "--help", says="--out")
modeshift("run", status=BAD_INPUT, says="Missing argument")

random = np.random.default_rng(0)
person = np.repeat(np.arange(150), 8)
minutes = random.normal(size=len(person))
by_bus = random.normal(-1, 1, 150)[person] * minutes + random.logistic(size=len(person)) > 0
survey = pd.DataFrame({"person": person, "minutes": minutes, "mode": np.where(by_bus, "bus", "car")})
Path("mixed").mkdir()
survey.to_excel("mixed/survey.xlsx", index=False, engine="xlsxwriter")
Path("mixed/study.toml").write_text(MIXED_LOGIT, encoding="utf-8")
run("mixed")

for name in ("travelmode", "hub", "fleet-corridor", "rail-feeder"):
    modeshift("example", name, name)
    run(name)
modeshift("example", "demo", "demo")
run("demo", "--set", "uncertainty.draws=4")
modeshift("sweep", "rail-feeder", "--vary", "service.bus_cost_per_h=60,80", "--workers", "2", "--out", "sweep-out")
