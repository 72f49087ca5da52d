"""Modeshift beside other programs, each installed into an environment of its own under benchmarks/.peers."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, timed
from modeshift.formats import tntp
from tests.real_data import real

HERE = Path(__file__).parent
PACKAGES = {
    "xlogit": ["xlogit"],
    "larch": ["larch"],
    "biogeme": ["biogeme>=3.3.2", "jax==0.8.1"],
    "aequilibrae": ["aequilibrae"],
    "cafein": ["cafein"],
}


def python_of(program: str) -> str:
    """The interpreter that has a program, which is installed on first use."""
    if program == "modeshift":
        return sys.executable
    home = Path(os.environ.get("MODESHIFT_PEERS", HERE / ".peers"), program)
    python = str(home / ("Scripts" if os.name == "nt" else "bin") / "python")
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "pandas", "pyarrow", *PACKAGES[program]], check=True)
        (home / "ready").touch()
    return python


@dataclass(frozen=True)
class Timing:
    """What one program gave on one case."""

    answer: float  # a log-likelihood, or Beckmann's objective
    median_s: float
    first_run_s: float | None  # None when the whole process is timed, as then every run is a first one
    megabytes: float


def _time_program(program: str, title: str, case: str, file: Path) -> Timing:
    command = [python_of(program), str(HERE / "contestant.py"), program, case, str(file)]
    start_process = partial(subprocess.run, command, cwd=file.parent, capture_output=True, text=True)
    whole_process = case == "process"  # in any other case, one process repeats and times its job
    finished, process_s = timed(start_process, budget_s=6 if whole_process else 0)
    if finished.returncode:
        raise SystemExit(f"{program} failed on {title}, with status {finished.returncode}:\n{finished.stderr[-2000:]}")
    report = json.loads(finished.stdout.splitlines()[-1])
    megabytes = report["megabytes"] or 0
    if whole_process:
        return Timing(report["answer"], process_s, None, megabytes)
    first, *repeats = report["seconds"]
    return Timing(report["answer"], statistics.median(repeats or [first]), first, megabytes)


def _row(title: str, program: str, timing: Timing, times_ours: str) -> Row:
    return {
        "Case": title,
        "Program": program,
        "Seconds": f"{timing.median_s:.3g}",
        "Times ours": times_ours,
        "First run": "" if timing.first_run_s is None else f"{timing.first_run_s:.3g}",
        "Peak MB": f"{timing.megabytes:,.0f}",
        "Answer": f"{timing.answer:,.2f}",
    }


def race(title: str, case: str, file: Path, peers: Sequence[str], tolerance: float) -> Iterator[Row]:
    """A row for modeshift and one for each peer. `tolerance` is how far a peer's answer may be from ours and agree."""
    ours = _time_program("modeshift", title, case, file)
    yield _row(title, "modeshift", ours, times_ours="")
    for program in peers:
        theirs = _time_program(program, title, case, file)
        yield _row("", program, theirs, times_ours=f"{theirs.median_s / ours.median_s:.1f}")
        if not abs(theirs.answer - ours.answer) <= tolerance:
            raise SystemExit(f"{program} and modeshift differ on {title} by more than {tolerance:g}.")


def swissmetro() -> pd.DataFrame:
    data = pd.read_csv(real("choice/swissmetro.dat"), sep="\t").query("PURPOSE in (1, 3) and CHOICE != 0")
    frame = pd.DataFrame({"choice": data["CHOICE"] - 1, "person": data["ID"]})
    for j, mode in enumerate(("TRAIN", "SM", "CAR")):
        cost = data[f"{mode}_CO"] * ((data["GA"] == 0) | (mode == "CAR")) / 100
        attributes = {
            "av": data[f"{mode}_AV"],
            "train": float(j == 0),
            "car": float(j == 2),
            "time": data[f"{mode}_TT"] / 100,
            "cost": cost,
        }
        frame = frame.assign(**{f"{name}_{j}": values for name, values in attributes.items()})
    return frame.reset_index(drop=True)


def simulated(count: int) -> pd.DataFrame:
    """Five modes and ten generic parameters."""
    random = np.random.default_rng(0)
    columns = {}
    utilities = random.gumbel(size=(5, count))
    for j in range(5):
        columns[f"av_{j}"] = np.ones(count, np.int8)
        for k, taste in enumerate(np.linspace(-0.9, 0.9, 10)):
            columns[f"x{k}_{j}"] = random.normal(size=count)
            utilities[j] += taste * columns[f"x{k}_{j}"]
    return pd.DataFrame(columns | {"choice": utilities.argmax(axis=0)}, copy=False)


def estimators() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, text, large = (Path(folder, name) for name in ("small.parquet", "small.csv", "large.parquet"))
        swissmetro().to_parquet(small)
        swissmetro().to_csv(text, index=False)
        yield from race("Swissmetro, multinomial", "plain", small, ["xlogit", "larch", "biogeme"], 0.01)
        yield from race("Nested", "nested", small, ["larch", "biogeme"], 0.01)
        yield from race("Panel mixed, 500 draws", "mixed", small, ["xlogit", "biogeme"], 2)  # Biogeme has other draws
        yield from race("Two latent classes, 20 starts", "latent", small, [], 0)
        yield from race("Multinomial, 500 bootstrap fits", "bootstrap", small, [], 0)
        yield from race("Multinomial, whole process", "process", text, ["xlogit"], 0.01)
        for count, peers in ((10**6, ["xlogit", "biogeme"]), (10**7, [])):
            simulated(count).to_parquet(large, compression=None, use_dictionary=False)
            yield from race(f"{count:,} simulated choices", "plain", large, peers, 0.1)


def assignment() -> Iterator[Row]:
    links, _ = tntp.read_links(real("networks/Chicago-Sketch/ChicagoSketch_net.tntp"))
    links = links.astype({"origin": int, "destination": int})
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "links.parquet")
        links.assign(money=0.02 * links["toll"] + 0.04 * links["length"]).to_parquet(file)
        tntp.read_trips(real("networks/Chicago-Sketch/ChicagoSketch_trips.tntp")).to_parquet(f"{file}.trips")
        yield from race("Chicago Sketch to 1e-6", "roads", file, ["aequilibrae"], 40)
