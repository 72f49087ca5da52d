"""The two engines on the same specification. Biogeme compiles each model, so the samples are small."""

import importlib.util
import json
import subprocess
import sys

import pytest

from demand import ModelError, Parameter
from tests.demand.samples import FAMILIES, TASTES, answered, fitted, logit, survey_of, truth

needs_biogeme = pytest.mark.skipif(
    not importlib.util.find_spec("biogeme"), reason='needs the extra: pip install ".[biogeme]"'
)
pytestmark = pytest.mark.filterwarnings("ignore::demand.ModelWarning")


@needs_biogeme
@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"willingness to pay", "multinomial"}))
def test_the_engines_agree(family):
    frame = answered(truth(family), people=700, tasks=2).iloc[1:]  # one person has fewer choices
    both = FAMILIES[family][0].fit(survey_of(frame, weight="1 + old / 2")).cross_check()
    ours, theirs = both.statistics.loc["loglike"]
    assert both.statistics.loc["converged"].all()
    if family in ("box-cox", "captive", "correlated"):
        assert "searched from its own start" in both.notes[0]
    if family == "latent":
        assert "did not find it independently" in both.notes[0]
    assert theirs == pytest.approx(ours, abs=1e-3)
    assert both.errors["biogeme"].to_numpy() == pytest.approx(
        both.errors["modeshift"].to_numpy(), rel=5e-3, nan_ok=True
    )


@needs_biogeme
def test_an_exported_script_runs_and_leaves_no_stray_files(tmp_path):
    fit = fitted("willingness to pay")
    subprocess.run([sys.executable, fit.export_biogeme(tmp_path)], cwd=tmp_path, check=True, capture_output=True)
    assert json.loads((tmp_path / "biogeme_results.json").read_text("utf-8"))["loglike"] == pytest.approx(
        fit.loglike, abs=1e-3
    )
    exported = {"biogeme_model.py", "biogeme_data.csv", ".modeshift.json"}  # the last records which files are ours
    assert {path.name for path in tmp_path.iterdir()} == exported | {"biogeme_results.json"}


@pytest.mark.parametrize("shortfall", [0, 5])
def test_biogeme_gets_our_estimates_only_if_its_own_start_falls_short_and_then_it_is_said(shortfall, monkeypatch):
    fit, given = fitted("nested"), []
    evaluation = fit.run.solution.maximum.evaluation

    def run(sample, starts):
        given.append(starts)
        derivatives = {"gradient": evaluation.gradient, "hessian": evaluation.hessian}
        found = {"estimates": dict(fit.values), "converged": True, "iterations": 1, "scores": 2 * evaluation.scores()}
        return found | derivatives | {"loglike": fit.loglike - shortfall * (len(given) == 1)}

    monkeypatch.setattr("demand.biogeme.engine.check_installed", lambda: None)
    monkeypatch.setattr("demand.biogeme.engine._run", run)
    both = fit.cross_check()
    assert [starts["b_time"] != 0 for starts in given] == ([False, True] if shortfall else [False])
    assert ("did not find it independently" in repr(both)) == bool(shortfall)
    assert both.errors["biogeme"].to_numpy() == pytest.approx(2 * both.errors["modeshift"].to_numpy())


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_exports_a_script_that_names_its_parameters(family, tmp_path):
    script = fitted(family).export_biogeme(tmp_path).read_text(encoding="utf-8")
    compile(script, "biogeme_model.py", "exec")
    assert all(f"Beta({name!r}" in script for name in fitted(family).values)


def test_without_the_extra_it_says_how_to_install(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    with pytest.raises(ModelError, match=r'pip install "\.\[biogeme\]"'):
        logit(dict.fromkeys(TASTES, Parameter())).fit(fitted("nested").survey, engine="biogeme")
