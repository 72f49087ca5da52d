"""One program on one case, in a process of its own: ``python contestant.py PROGRAM CASE FILE``. It prints JSON.

A fit is timed from a data frame to estimates with standard errors. The frame has ``choice`` (0 up), ``person``, and
for each alternative j ``av_j`` and ``NAME_j`` for each parameter. This file runs in the peers' environments too.
"""

import gc
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

DRAWS = 500
LARGE_SAMPLE = 10**5  # choices

# A job is repeated until it has run this often, or its repeats have taken this long.
MAX_RUNS = 8
REPEATS_BUDGET_S = 3
SLOW_RUN_S = 20  # a large job that takes longer is not repeated; a small one was only compiling


def shape_of(frame: pd.DataFrame) -> tuple[range, list[str]]:
    """The alternatives' numbers, and the parameters' names."""
    modes = range(sum(column.startswith("av_") for column in frame))
    names = [column.removesuffix("_0") for column in frame if column.endswith("_0") and column != "av_0"]
    return modes, names


def modeshift(frame: pd.DataFrame, case: str) -> float:
    from demand import Alternative, ChoiceModel, LatentClasses, Mixing
    from survey_data import Survey

    modes, names = shape_of(frame)
    options: dict[str, Any] = {
        "nested": {"nests": {"existing": ["0", "2"]}},
        "mixed": {"random": Mixing({"time": "normal"}, DRAWS, sequence="halton")},
        "latent": {"segments": LatentClasses(2)},
    }
    utilities = {str(j): Alternative(" + ".join(f"{name} * {name}_{j}" for name in names), f"av_{j}") for j in modes}
    person = "person" if case in ("mixed", "latent", "bootstrap") else None
    fit = ChoiceModel(utilities, names, **options.get(case, {})).fit(Survey(frame, choice="choice", respondent=person))
    if case == "bootstrap":
        fit.ratio("time / cost", method="bootstrap", draws=500)
    return fit.loglike


def xlogit(frame: pd.DataFrame, case: str) -> float:
    from xlogit import MixedLogit, MultinomialLogit

    modes, names = shape_of(frame)

    def long(name: str) -> Any:
        return frame[[f"{name}_{j}" for j in modes]].to_numpy().ravel()

    alternatives = np.tile(modes, len(frame))
    ids = np.repeat(np.arange(len(frame)), len(modes))
    if case == "mixed":
        model = MixedLogit()
        panels = np.repeat(frame["person"].to_numpy(), len(modes))
        options = {"randvars": {"time": "n"}, "panels": panels, "n_draws": DRAWS, "optim_method": "L-BFGS-B"}
    else:
        model = MultinomialLogit()
        options = {}
    chosen = alternatives == frame["choice"].to_numpy()[ids]
    model.fit(
        np.column_stack([long(name) for name in names]),
        chosen,
        names,
        alternatives,
        ids,
        avail=long("av"),
        verbose=0,
        **options,
    )
    return model.loglikelihood


def larch(frame: pd.DataFrame, case: str) -> float:
    import larch as lx

    modes, names = shape_of(frame)
    data = lx.Dataset.construct.from_idco(
        frame.assign(choice=frame["choice"] + 1).rename_axis("case"), alts={j + 1: f"m{j}" for j in modes}
    )
    model = lx.Model(data, compute_engine="numba")
    for j in modes:
        terms = [lx.P(name) * lx.X(f"{name}_{j}") for name in names]
        model.utility_co[j + 1] = sum(terms[1:], terms[0])
    model.availability_co_vars = {j + 1: f"av_{j}" for j in modes}
    model.choice_co_code = "choice"
    if case == "nested":
        model.graph.new_node(parameter="existing", children=[1, 3], name="existing")
    model.set_cap(15)
    loglike = model.maximize_loglike(method="SLSQP", quiet=True, options={"ftol": 1e-9}).loglike
    model.calculate_parameter_covariance()
    return loglike


def biogeme(frame: pd.DataFrame, case: str) -> float:
    from biogeme import models, nests
    from biogeme.biogeme import BIOGEME
    from biogeme.database import Database
    from biogeme.expressions import Beta, Draws, MonteCarlo, PanelLikelihoodTrajectory, Variable, exp, log
    from biogeme.parameters import Parameters

    modes, names = shape_of(frame)
    betas = {name: Beta(name, 0, None, None, 0) for name in names}
    data = Database("data", frame)
    if case == "mixed":
        data.panel("person")
        betas["time"] += Beta("time_sd", 1, None, None, 0) * Draws("z", "NORMAL_HALTON2")
    utilities = {j: sum(betas[name] * Variable(f"{name}_{j}") for name in names) for j in modes}
    available = {j: Variable(f"av_{j}") for j in modes}
    choice = Variable("choice")
    loglike = models.loglogit(utilities, available, choice)
    if case == "mixed":
        loglike = log(MonteCarlo(PanelLikelihoodTrajectory(exp(loglike))))
    if case == "nested":
        nest = nests.OneNestForNestedLogit(Beta("mu", 1, 1, 10, 0), [0, 2], "existing")
        loglike = models.lognested(utilities, available, nests.NestsForNestedLogit(list(modes), (nest,)), choice)
    quiet = {"generate_html": False, "generate_yaml": False, "save_iterations": False}
    options: dict[str, Any] = quiet | {"number_of_draws": DRAWS}
    if case == "mixed" or len(frame) > LARGE_SAMPLE:  # with the Hessian it is several times slower, and far larger
        options["calculating_second_derivatives"] = "never"
    return BIOGEME(data, loglike, parameters=Parameters(), **options).estimate().final_log_likelihood


def modeshift_roads(links: pd.DataFrame, trips: pd.DataFrame) -> Any:
    from supply import Assignment, Roads

    roads = Roads(
        links["origin"].astype(str).tolist(),
        links["destination"].astype(str).tolist(),
        running_cost=links["money"],
        **{name: links[name] for name in ("free_time_min", "capacity_per_h", "bpr_alpha", "bpr_power")},
    )
    flows = {(str(origin), str(destination)): flow for origin, destination, flow in trips.itertuples(index=False)}
    return Assignment(roads, flows).optimize().design


def aequilibrae_roads(links: pd.DataFrame, trips: pd.DataFrame) -> Any:
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    zones = np.arange(1, trips[["origin", "destination"]].max(axis=None) + 1)
    graph = Graph()
    matrix = AequilibraeMatrix()
    graph.network = links.rename(columns={"origin": "a_node", "destination": "b_node"}).assign(
        link_id=np.arange(1, len(links) + 1), direction=1, free_time_min=links["free_time_min"].clip(lower=1e-9)
    )
    graph.prepare_graph(zones)
    graph.set_graph("free_time_min")
    graph.set_blocked_centroid_flows(False)
    matrix.create_empty(zones=len(zones), matrix_names=["cars"], memory_only=True)
    matrix.index[:] = zones
    matrix.matrices[:] = 0.0
    matrix.matrices[trips["origin"] - 1, trips["destination"] - 1, 0] = trips["travellers_per_h"]
    matrix.computational_view(["cars"])
    cars = TrafficClass("cars", graph, matrix)
    cars.set_fixed_cost("money")
    cars.set_vot(1)
    run = TrafficAssignment()
    run.set_classes([cars])
    run.set_vdf("BPR")
    run.set_vdf_parameters({"alpha": "bpr_alpha", "beta": "bpr_power"})
    run.set_capacity_field("capacity_per_h")
    run.set_time_field("free_time_min")
    run.set_algorithm("bfw")
    run.max_iter = 5000
    run.rgap_target = 1e-6
    run.execute()
    return run.results()["PCE_tot"].reindex(np.arange(1, len(links) + 1), fill_value=0).to_numpy()


def beckmann(links: pd.DataFrame, flow: Any) -> float:
    """Beckmann's objective, which user equilibrium minimises: each link's cost, integrated up to its flow."""
    rise = links["bpr_alpha"] * (flow / links["capacity_per_h"]) ** links["bpr_power"] / (links["bpr_power"] + 1)
    return float(flow @ (links["free_time_min"] * (1 + rise) + links["money"]))


def peak_megabytes() -> float | None:
    """Of this process alone, on Linux."""
    try:
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) * 1024 / 1e6 for line in status if line.startswith("VmHWM"))
    except OSError:
        return None


def read(file: str) -> pd.DataFrame:
    """A column at a time, so that reading does not set the peak of memory."""
    if file.endswith(".csv"):
        return pd.read_csv(file)
    from pyarrow.parquet import ParquetFile

    source = ParquetFile(file)
    return pd.DataFrame({name: source.read([name])[0].to_numpy().copy() for name in source.schema.names}, copy=False)


ESTIMATORS = {"modeshift": modeshift, "xlogit": xlogit, "larch": larch, "biogeme": biogeme}
ASSIGNERS = {"modeshift": modeshift_roads, "aequilibrae": aequilibrae_roads}


def assign(program: str, links: pd.DataFrame, trips: pd.DataFrame) -> float:
    return beckmann(links, ASSIGNERS[program](links, trips))


def should_repeat(seconds: list[float], case: str, rows: int) -> bool:
    """Whether to run once more, given the times so far. The first run includes imports and compiling."""
    if case == "process":  # the caller times the whole process
        return False
    is_large = case == "roads" or rows >= LARGE_SAMPLE
    if is_large and seconds[0] >= SLOW_RUN_S:
        return False
    return len(seconds) < MAX_RUNS and sum(seconds[1:]) < REPEATS_BUDGET_S


def main(program: str, case: str, file: str) -> None:
    warnings.simplefilter("ignore")
    frame = read(file)
    job: Callable[[], float]
    if case == "roads":
        job = partial(assign, program, frame, pd.read_parquet(f"{file}.trips"))
    else:
        job = partial(ESTIMATORS[program], frame, case)
    seconds: list[float] = []
    while not seconds or should_repeat(seconds, case, len(frame)):
        gc.collect()
        started = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - started)
    print("\n" + json.dumps({"answer": float(answer), "seconds": seconds, "megabytes": peak_megabytes()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
