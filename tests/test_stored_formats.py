"""What each version of the formats stored must still open whole. These files are never rewritten."""

import json

import pytest

import demand
from tests.modeshift.studies import run
from tests.real_data import ROOT

FOLDERS = sorted((ROOT / "tests" / "stored").iterdir())


def assert_within(old, new, path=""):
    """Every key and figure of `old` is in `new`. Wording may change."""
    if isinstance(old, dict):
        for name in old.keys() - {
            "version",
            "findings",
            "warnings",
            "history",
            "iterations",
            "rounds",
            "gap",
            "inputs",
        }:
            assert_within(old[name], new[name], f"{path}.{name}")
    elif isinstance(old, list):
        for before, after in zip(old, new, strict=True):
            assert_within(before, after, path)
    elif old is None:
        assert new is None, path
    elif not isinstance(old, str):
        assert new == pytest.approx(old, rel=1e-3, abs=1e-3), path


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_study_and_model_give_the_stored_results(folder):
    stored = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    assert_within(stored, run(folder).to_dict())
    fit = demand.load(folder / "model.json")
    assert fit.coefficients["robust_se"].to_dict() == pytest.approx(
        {name: row["robust_se"] for name, row in stored["choice"]["parameters"].items()}
    )
