"""Which error components are identified: the cases of Walker, Ben-Akiva and Bolduc (2007), and their panel forms."""

import numpy as np
import pandas as pd
import pytest

from demand import ChoiceModel, IdentificationError, LatentClasses, Mixing, ModelError, ModelWarning, Parameter
from survey_data import Survey


def survey(count, panel, people=80):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({f"x{j}": random.normal(size=4 * people) for j in range(count)})
    frame = frame.assign(id=np.arange(4 * people) // 4, choice=[f"m{j}" for j in random.integers(0, count, 4 * people)])
    return Survey(frame, choice="choice", respondent="id" if panel else None)


def model(terms, parameters=None, segments=None, kind="error-component", **mixing):
    """Each alternative's entry in `terms` has a letter for each of its error components."""
    utilities = {f"m{j}": " + ".join([f"beta * x{j}", *letters]) for j, letters in enumerate(terms)}
    random = Mixing(dict.fromkeys("".join(terms), kind), 100, **mixing)
    return ChoiceModel(utilities, {"beta": Parameter()} | (parameters or {}), segments=segments, random=random)


def unidentified(terms, panel, **options):
    try:
        model(terms, **options).check_survey(survey(len(terms), panel))
    except IdentificationError as error:
        assert "rank condition" in str(error) or "told apart" in str(error)
        return {name.removeprefix("sd_") for name in error.parameters}
    return set()


@pytest.mark.parametrize(
    ("terms", "in_a_cross_section", "in_a_panel"),
    [
        (["a", ""], "a", ""),
        (["a", "b"], "ab", "ab"),
        (["a", "b", "c"], "abc", ""),
        (["a", "b", ""], "", ""),
        (["a", "b", "c", "d"], "abcd", ""),
        (["a", "a", "b", "b", "b"], "ab", "ab"),  # two nests
        (["a", "a", "b", "b", "c"], "", ""),  # three nests
        (["a", "a", "b"], "ab", "ab"),
        (["a", "a", "a"], "a", "a"),
        (["a", "ab", "b", "", ""], "", ""),  # overlapping nests
    ],
)
def test_the_textbook_cases(terms, in_a_cross_section, in_a_panel):
    assert unidentified(terms, panel=False) == set(in_a_cross_section)
    assert unidentified(terms, panel=True) == set(in_a_panel)


def test_fixing_a_spread_or_the_scale_identifies_the_rest():
    assert not unidentified(["a", "b", "c"], False, parameters={"sd_c": Parameter(fixed=0.5)})
    assert not unidentified(["a", "b"], True, parameters={"sd_b": Parameter(fixed=0)})
    assert unidentified(["a", "b"], False, parameters={"sd_b": Parameter(fixed=1)}) == {"a"}
    assert not unidentified(["a", ""], False, parameters={"beta": Parameter(fixed=1)})


def test_correlated_components_have_only_the_covariance_of_differences():
    assert not unidentified(["a", "b", ""], True, correlated=["a", "b"])
    assert unidentified(["a", "b", ""], False, correlated=["a", "b"])
    assert unidentified(["a", "b", "c"], True, correlated=["a", "b"])


def test_it_applies_to_random_constants_to_classes_and_within_respondents():
    constants = {"a": Parameter(), "b": Parameter(fixed=0)}
    assert unidentified(["a", "b"], True, parameters=constants, kind="uniform") == {"a", "b"}
    assert unidentified(["a", "b"], True, segments=LatentClasses(2)) == {"a_class1", "b_class1"}
    assert unidentified(["a", ""], True, within=["a"]) == {"within_a"}
    assert not unidentified(["a", "", ""], True, within=["a"])
    assert unidentified(["a", "", ""], False, within=["a"]) == {"a", "within_a"}


def test_a_fit_is_refused_but_a_coefficient_of_a_variable_needs_no_panel():
    with pytest.raises(IdentificationError, match=r"'sd_a'.*'sd_b'"):
        model(["a", "b"]).fit(survey(2, panel=True))
    varied = ChoiceModel({"m0": "b * x0", "m1": "b * x1"}, ["b"], random={"b": "normal"})
    assert varied.check_survey(survey(2, panel=False)).warnings == []


@pytest.mark.filterwarnings("ignore::demand.ModelWarning")
def test_a_listed_error_component_has_mean_zero():
    data = survey(2, panel=True)
    listed = model(["a", ""], {"a": Parameter()}).fit(data)
    assert listed.params.to_dict() == model(["a", ""]).fit(data).params.to_dict()
    assert listed.estimation.free == ("beta", "sd_a")
    with pytest.warns(ModelWarning, match="Give them to its spread, 'sd_a'"):
        assert model(["a", ""], {"a": Parameter(1, lower=0.5)}).fit(data).params["a"] == 0
    with pytest.raises(ModelError, match="whose mean is 0, but it is fixed at 1"):
        model(["a", ""], {"a": Parameter(fixed=1)}).fit(data)
