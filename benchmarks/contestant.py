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
from typing import Any

import numpy as np
import pandas as pd

DRAWS = 500


def shape_of(frame: pd.DataFrame) -> tuple[range, list[str]]:
    return range(sum(name.startswith("av_") for name in frame)), [
        name[:-2] for name in frame if name.endswith("_0") and name != "av_0"
    ]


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

    alternatives, ids = np.tile(modes, len(frame)), np.repeat(np.arange(len(frame)), len(modes))
    model, options = MultinomialLogit(), {}
    if case == "mixed":
        model, panels = MixedLogit(), np.repeat(frame["person"].to_numpy(), len(modes))
        options = {"randvars": {"time": "n"}, "panels": panels, "n_draws": DRAWS, "optim_method": "L-BFGS-B"}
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
    model.availability_co_vars, model.choice_co_code = {j + 1: f"av_{j}" for j in modes}, "choice"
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
    available, choice = {j: Variable(f"av_{j}") for j in modes}, Variable("choice")
    loglike = models.loglogit(utilities, available, choice)
    if case == "mixed":
        loglike = log(MonteCarlo(PanelLikelihoodTrajectory(exp(loglike))))
    if case == "nested":
        nest = nests.OneNestForNestedLogit(Beta("mu", 1, 1, 10, 0), [0, 2], "existing")
        loglike = models.lognested(utilities, available, nests.NestsForNestedLogit(list(modes), (nest,)), choice)
    quiet = {"generate_html": False, "generate_yaml": False, "save_iterations": False}
    options: dict[str, Any] = quiet | {"number_of_draws": DRAWS}
    if case == "mixed" or len(frame) > 10**5:  # with the Hessian it is several times slower, and far larger
        options["calculating_second_derivatives"] = "never"
    return BIOGEME(data, loglike, parameters=Parameters(), **options).estimate().final_log_likelihood


def modeshift_roads(links: pd.DataFrame, trips: pd.DataFrame) -> Any:
    from supply import Assignment, Roads

    roads = Roads(
        links["origin"].astype(str).tolist(), links["destination"].astype(str).tolist(), running_cost=links["money"],
        **{name: links[name] for name in ("free_time_min", "capacity_per_h", "bpr_alpha", "bpr_power")},
    )  # fmt: skip
    return Assignment(roads, {(str(a), str(b)): size for a, b, size in trips.itertuples(index=False)}).optimize().design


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
    matrix.index[:], matrix.matrices[:] = zones, 0.0
    matrix.matrices[trips["origin"] - 1, trips["destination"] - 1, 0] = trips["travellers_per_h"]
    matrix.computational_view(["cars"])
    cars, run = TrafficClass("cars", graph, matrix), TrafficAssignment()
    cars.set_fixed_cost("money")
    cars.set_vot(1)
    run.set_classes([cars])
    run.set_vdf("BPR")
    run.set_vdf_parameters({"alpha": "bpr_alpha", "beta": "bpr_power"})
    run.set_capacity_field("capacity_per_h")
    run.set_time_field("free_time_min")
    run.set_algorithm("bfw")
    run.max_iter, run.rgap_target = 5000, 1e-6
    run.execute()
    return run.results()["PCE_tot"].reindex(np.arange(1, len(links) + 1), fill_value=0).to_numpy()


def beckmann(links: pd.DataFrame, flow: Any) -> float:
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


def main(program: str, case: str, file: str) -> None:
    warnings.simplefilter("ignore")
    frame, seconds = read(file), []
    job: Callable[[], float] = lambda: globals()[program](frame, case)  # noqa: E731
    if case == "roads":
        trips = pd.read_parquet(f"{file}.trips")
        job = lambda: beckmann(frame, globals()[f"{program}_roads"](frame, trips))  # noqa: E731
    while not seconds or (
        case != "process"
        and len(seconds) < 8
        and sum(seconds[1:]) < 3
        and (seconds[0] < 20 or (case != "roads" and len(frame) < 10**5))
    ):
        gc.collect()
        started = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - started)
    print("\n" + json.dumps({"answer": float(answer), "seconds": seconds, "megabytes": peak_megabytes()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
