import itertools
import tomllib
from functools import cache

import numpy as np
import pytest

from demand import ChoiceModel, Experiment, IdentificationError, ModelError, chavis_gayah, rehearse
from modeshift.study.experiment import read_experiment
from modeshift.study.loading import Study
from survey_data import Survey, join_questionnaire
from tests.real_data import ROOT

PAIR = ChoiceModel({"a": "t * time_a + c * cost_a", "b": "t * time_b + c * cost_b"}, ["t", "c"]).with_values(
    {"t": -0.1, "c": -0.5}
)


@cache
def papers_design():
    content = tomllib.loads((ROOT / "modeshift/examples/stated-preference/study.toml").read_text(encoding="utf-8"))
    experiment = read_experiment(Study.load({"design": content["design"]}))
    return experiment, experiment.design(rounds=6)


def test_the_papers_experiment_beats_random_designs_and_keeps_its_rules():
    (experiment, design), random = papers_design(), np.random.default_rng(1)
    assert design.d_error < min(
        experiment.d_error(experiment.assess(experiment.random_levels(random)).information) for _ in range(100)
    )
    rows = design.scenarios
    assert rows.groupby("block").size().tolist() == [10] * 36
    assert (rows["ride_flexible"] - rows["ride_fixed"]).value_counts().to_dict() == dict.fromkeys(
        [-10, -5, 0, 5, 10], 72
    )
    assert (design.balance["most_in_a_block"] - design.balance["least_in_a_block"]).max() <= 3
    for one, other in itertools.permutations(["fixed", "flexible", "individual"], 2):
        gaps = np.array([rows[f"{name}_{one}"] - rows[f"{name}_{other}"] for name in ("cost", "ride", "wait", "walk")])
        assert not ((gaps >= 0).all(axis=0) & (gaps > 0).any(axis=0)).any()


def test_the_design_foretells_the_errors_of_a_fit_to_its_export():
    design, truth = papers_design()[1], chavis_gayah("1a")
    rehearsal = rehearse(truth, design.scenarios, 3600, traits={"female": 0.37})
    table = join_questionnaire(rehearsal.export(), design.scenarios, questions="Q{block}_{task}").table
    fit = truth.model.fit(Survey(table, choice="choice", respondent="ResponseId"))
    assert table.labels("choice").tolist() == rehearsal.choices["choice"].tolist()
    assert table.numbers("female").mean() == pytest.approx(0.37, abs=0.03)
    assert 60 * fit.std_errors.to_numpy() == pytest.approx(
        design.sample_sizes["se_of_one_respondent"].to_numpy(), rel=0.03
    )
    assert np.linalg.det(3600 * fit.covariance(robust=False)) ** (1 / 6) == pytest.approx(design.d_error, rel=0.03)
    assert ((fit.params - truth.params) / fit.std_errors).abs().max() < 3.5


def test_a_small_design_is_the_best_of_all_balanced_ones():
    levels = {"time_a": [10, 20, 30, 40], "time_b": [15, 35], "cost_a": [1, 5], "cost_b": [2, 4]}
    experiment = Experiment(PAIR, levels, tasks=4, allow_dominated=True)
    orders = set(itertools.permutations([0, 0, 1, 1]))
    every = [
        experiment.d_error(experiment.assess(np.array([(0, 1, 2, 3), *rest])).information)
        for rest in itertools.product(orders, repeat=3)
    ]
    assert min(experiment.design(seed=seed, rounds=15).d_error for seed in range(3)) == pytest.approx(min(every))


def test_constraints_hold_or_the_failure_is_named():
    levels = {name: [1, 2, 3, 4] for name in PAIR.model.columns}
    rows = Experiment(PAIR, levels, tasks=12, constraints=["time_a + time_b != 5"]).design(rounds=5).scenarios
    assert (rows["time_a"] + rows["time_b"] != 5).all()
    with pytest.raises(ModelError, match="No level-balanced design"):
        Experiment(PAIR, levels, tasks=4, constraints=["time_a > 1"]).design(rounds=1)
    with pytest.raises(IdentificationError, match="cannot estimate 'c'"):
        Experiment(PAIR, levels | {"cost_b": "cost_a"}, tasks=8, allow_dominated=True).design(rounds=1)


def test_non_traders_are_simulated():
    choices = rehearse(chavis_gayah("1a"), papers_design()[1].scenarios, 2000, non_traders={"individual": 0.1}).choices
    assert choices["choice"].eq("individual").groupby(choices["respondent"]).all().mean() == pytest.approx(
        0.1, abs=0.02
    )
