"""Modeshift beside other programs, each installed into an environment of its own under benchmarks/.peers."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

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
}


def python_of(program: str) -> str:
    if program == "modeshift":
        return sys.executable
    home = Path(os.environ.get("MODESHIFT_PEERS", HERE / ".peers"), program)
    python = str(home / ("Scripts" if os.name == "nt" else "bin") / "python")
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "pandas", "pyarrow", *PACKAGES[program]], check=True)
        (home / "ready").touch()
    return python


def race(title: str, case: str, file: Path, peers: Sequence[str], tolerance: float) -> Iterator[Row]:
    """`tolerance` is how far a peer's answer may be from ours and still agree."""
    ours: dict[str, Any] = {}
    for program in ("modeshift", *peers):
        command = [python_of(program), str(HERE / "contestant.py"), program, case, str(file)]
        done, whole = timed(
            lambda command=command: subprocess.run(command, cwd=file.parent, capture_output=True, text=True),
            6 if case == "process" else 1e-9,
        )
        if done.returncode:
            raise SystemExit(f"{program} failed on {title}, with status {done.returncode}:\n{done.stderr[-2000:]}")
        own = json.loads(done.stdout.splitlines()[-1])
        own["median"] = whole if case == "process" else statistics.median(own["seconds"][1:] or own["seconds"])
        ours = ours or own
        yield {
            "Case": title * (own is ours),
            "Program": program,
            "Seconds": f"{own['median']:.3g}",
            "Times ours": f"{own['median'] / ours['median']:.1f}" * (own is not ours),
            "First run": f"{own['seconds'][0]:.3g}" * (case != "process"),
            "Peak MB": f"{own['megabytes'] or 0:,.0f}",
            "Answer": f"{own['answer']:,.2f}",
        }
        if not abs(own["answer"] - ours["answer"]) <= tolerance:
            raise SystemExit(f"{program} and modeshift differ on {title} by more than {tolerance:g}.")


def swissmetro() -> pd.DataFrame:
    data = pd.read_csv(real("choice/swissmetro.dat"), sep="\t").query("PURPOSE in (1, 3) and CHOICE != 0")
    frame = pd.DataFrame({"choice": data["CHOICE"] - 1, "person": data["ID"]})
    for j, mode in enumerate(("TRAIN", "SM", "CAR")):
        cost = data[f"{mode}_CO"] * ((data["GA"] == 0) | (mode == "CAR")) / 100
        own = {
            "av": data[f"{mode}_AV"],
            "train": float(j == 0),
            "car": float(j == 2),
            "time": data[f"{mode}_TT"] / 100,
            "cost": cost,
        }
        frame = frame.assign(**{f"{name}_{j}": values for name, values in own.items()})
    return frame.reset_index(drop=True)


def simulated(count: int) -> pd.DataFrame:
    """Five modes and ten generic parameters."""
    random = np.random.default_rng(0)
    columns, utilities = {}, random.gumbel(size=(5, count))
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
    links = tntp.read_links(real("networks/Chicago-Sketch/ChicagoSketch_net.tntp"))[0].astype(
        {"origin": int, "destination": int}
    )
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "links.parquet")
        links.assign(money=0.02 * links["toll"] + 0.04 * links["length"]).to_parquet(file)
        tntp.read_trips(real("networks/Chicago-Sketch/ChicagoSketch_trips.tntp")).to_parquet(f"{file}.trips")
        yield from race("Chicago Sketch to 1e-6", "roads", file, ["aequilibrae"], 40)
