"""Studies with mixed classes, or with tastes that vary within a respondent."""

import math
import tomllib

import pytest

import modeshift
from tests.demand.samples import answered
from tests.demand.test_mixing import MODELS, truth

pytestmark = pytest.mark.filterwarnings("ignore::modeshift.errors.StudyWarning")

_TASTES = {"asc_flexible": 0, "asc_individual": 0.5, "b_ride": -0.04, "b_wait": -0.07, "b_walk": -0.1, "b_cost": -1}
_COST = {"random": {"b_cost": "negative-lognormal"}, "draws": 16}


def surplus(folder, keys, **values):
    """The riders' surplus at the hub example's equilibrium, with a typed-in model."""
    study = tomllib.loads((folder / "study.toml").read_text("utf-8"))
    parameters = {name: {"fixed": value} for name, value in (_TASTES | values).items()}
    choice = {"alternatives": study["choice"]["alternatives"], "parameters": parameters} | _COST | keys
    result = modeshift.run({"choice": choice} | {key: study[key] for key in ("service", "markets", "equilibrium")})
    assert result.failures == []
    welfare = next(section.facts for section in result.sections if section.key == "welfare")
    return next(amount for name, amount in welfare.items() if "surplus" in name)


def test_they_drive_the_loop_as_the_mixed_logits_that_they_equal(tmp_path, monkeypatch):
    modeshift.copy_example("hub", tmp_path / "town")
    monkeypatch.chdir(folder := tmp_path / "town")
    plain = surplus(folder, {}, sd_b_cost=0.5)
    within = surplus(folder, {"within": ["b_cost"]}, sd_b_cost=0.3, sd_within_b_cost=0.4)
    classes = {"segments": {"kind": "latent", "classes": 2, "separate": ["sd_b_cost"]}}
    assert within == pytest.approx(plain, rel=5e-3)
    assert surplus(folder, classes, sd_b_cost_class1=0.5, sd_b_cost_class2=0.5, class1_constant=1) == pytest.approx(
        plain
    )
    assert not math.isclose(surplus(folder, {}, sd_b_cost=0), plain, rel_tol=0.05)


def study(**keys):
    model, _ = MODELS["latent"]
    alternatives = {name: {"utility": each.utility} for name, each in model.alternatives.items()}
    alternatives["car"]["available"] = "has_car"
    choice = {"alternatives": alternatives, "parameters": list(model.parameters)} | _COST | keys
    return {"survey": {"file": answered(truth("latent"), people=150), "respondent": "id"}, "choice": choice}


def test_the_report_shows_each_class_s_distribution():
    result = modeshift.run(
        study(segments={"kind": "latent", "classes": 2, "starts": 1, "separate": ["asc_bike", "b_cost"]})
    )
    assert result.tables["choice.random"].index.tolist() == ["b_cost_class1", "b_cost_class2"]
    assert len(result.tables["choice.posterior"]) == 150


def test_within_draws_need_a_coefficient_that_varies_within():
    with pytest.raises(modeshift.StudyError, match="`within_draws` applies"):
        modeshift.run(study(within_draws=8))
