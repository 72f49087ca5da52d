"""Studies whose mixed classes, or tastes that vary within a respondent, drive the loop."""

import pytest

import modeshift

_COST = 'random = { b_cost = "negative-lognormal" }\ndraws = 16\n'
_MODELS = {
    "sd_within_b_cost": _COST + 'within = ["b_cost"]\nwithin_draws = 4\n',
    "b_cost_class2": _COST + 'segments = { kind = "latent", classes = 2, starts = 2, separate = ["b_cost"] }\n',
}


def hub_with(keys, folder):
    modeshift.copy_example("hub", folder / "town")
    path = folder / "town" / "study.toml"
    text = path.read_text("utf-8").partition("[[policies")[0].partition("[policies")[0]
    path.write_text(text.replace("[choice]\n", f"[choice]\n{keys}"), "utf-8")
    return path


@pytest.mark.filterwarnings("ignore::modeshift.errors.StudyWarning")
@pytest.mark.parametrize("parameter", _MODELS)
def test_the_model_is_fitted_reported_and_drives_the_loop(parameter, tmp_path):
    result = modeshift.run(hub_with(_MODELS[parameter], tmp_path))
    assert parameter in result.model.params
    assert set(result.tables["choice.random"]["distribution"]) == {"negative-lognormal"}
    assert any(name.startswith("equilibrium.") for name in result.tables)
    assert result.failures == []


def test_within_draws_need_a_coefficient_that_varies_within(tmp_path):
    with pytest.raises(modeshift.StudyError, match="`within_draws` applies"):
        modeshift.run(hub_with(_COST + "within_draws = 8\n", tmp_path))
