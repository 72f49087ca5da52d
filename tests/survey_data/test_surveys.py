import numpy as np
import pandas as pd
import pytest

from demand import ChoiceModel
from survey_data import DataError, DataWarning, Survey, define, join_questionnaire, rake, read_table, recode

CODES = {"bus": 1, "car": 2, "walk": 3}
LONG = pd.DataFrame({"trip": list("bbaaa"), "alt": [2, 1, 3, 1, 2], "took": [1, 0, 1, 0, 0], "w": [2, 2, 1, 1, 1]})


def arrange(frame, **options):
    return Survey(frame, choice="took", situation="trip", alternative="alt", **options).arrange(CODES)


def test_long_layout_with_unequal_sets():
    choices = arrange(LONG, weight="w")
    assert choices.chosen.tolist() == [1, 2]
    assert choices.weights.tolist() == [2, 1]
    assert choices.situations.rows.T.tolist() == [[1, 0, -1], [3, 4, 2]]


def test_long_layout_may_name_the_choice_and_number_tasks_afresh():
    frame = pd.DataFrame({"who": list("ppqq"), "trip": 1, "alt": [1, 2, 1, 2], "took": ["car", "car", "bus", "bus"]})
    assert arrange(frame, respondent="who").chosen.tolist() == [1, 0]
    with pytest.raises(DataError, match="set `respondent`"):
        arrange(frame)


@pytest.mark.parametrize(
    ("change", "options", "says"),
    [
        ({"took": [1, 1, 1, 0, 0]}, {}, "in trip b, more than one"),
        ({"took": [1, 0, 0, 0, 0]}, {}, "in trip a, no alternative is chosen"),
        ({"took": [2, 0, 1, 0, 0]}, {}, "holds 2"),
        ({"alt": [2, 1, 3, 1, 9]}, {}, "index 4.*'9', which is not an alternative"),
        ({"trip": ["b", "b", "a", "a", "NA"]}, {}, "has no id"),
        ({"w": [2, 3, 1, 1, 1]}, {"weight": "w"}, "differs between the rows"),
        ({}, {"weight": "w - 2"}, "cannot be negative"),
        ({}, {"keep": "w > 5"}, "leaves none"),
    ],
)
def test_faults(change, options, says):
    with pytest.raises(DataError, match=says):
        arrange(LONG.assign(**change), **options)


EXPORT = """\
ResponseId,safe,age,Q1_1,Q1_2,Q2_1,Q2_2
Response ID,I feel safe,Age,Which?,Which?,Which?,Which?
"{""ImportId"":""_recordId""}",{},{},{},{},{},{}
R_a,Agree,22,The bus,2,,
R_A,1,,,,car,-99
R_c,,40,,,,
"""
DESIGN = pd.DataFrame({"block": [1, 1, 2, 2], "task": [1, 2, 1, 2], "fare": [1.0, 2.0, 3.0, 4.0]})


def test_a_qualtrics_export_becomes_choices(tmp_path):
    (tmp_path / "export.csv").write_text(EXPORT, "utf-8")
    with pytest.warns(DataWarning, match="1 answered no scenario and 1 skipped 1"):
        replies = join_questionnaire(
            tmp_path / "export.csv", DESIGN, questions="Q{block}_{task}", answers={"the bus": "bus"}
        )
    table = define(recode(replies.table, {"safe": ["Disagree", "Neither", "Agree"]}), {"young": "age <= 25"})
    choices = Survey(table, choice="choice", respondent="ResponseId").arrange(CODES)
    assert (choices.chosen.tolist(), choices.situations.person.tolist()) == ([0, 1, 1], [0, 0, 1])
    assert (table.numbers("fare").tolist(), table.numbers("safe").tolist()) == ([1, 2, 3], [3, 3, 1])
    assert table.missing("young").tolist() == [False, False, True]
    with pytest.raises(DataError, match=r"row 4.*'Agree', which is not on its scale"):
        recode(replies.table, {"safe": {"yes": 1, "no": 0}})


def test_questions_may_repeat_across_blocks_if_people_have_a_block():
    people = pd.DataFrame({"id": [1, 2], "Q1": ["bus", "car"], "Q2": ["bus", "bus"]})
    assert join_questionnaire(people.assign(block=[2, 1]), DESIGN, questions="Q{task}").table.numbers(
        "fare"
    ).tolist() == [3, 4, 1, 2]
    with pytest.raises(DataError, match="same question"):
        join_questionnaire(people, DESIGN, questions="Q{task}")


def test_describing_and_screening():
    frame = pd.DataFrame(
        {
            "id": list("aabbcc"),
            "sex": list("ffmmff"),
            "cost_bus": [1, 3, 1, 3, 1, 3],
            "cost_car": 2,
            "time_bus": [5, 9, 5, 9, 9, 9],
            "time_car": 7,
            "took": ["bus", "bus", "bus", "car", "car", "car"],
        }
    )
    attributes = {"cost": "cost_{alt}", "time": {"bus": "time_bus", "car": "time_car"}}
    seen = ChoiceModel({"bus": "0", "car": "0"}, []).describe(
        Survey(frame, choice="took", respondent="id"), attributes=attributes
    )
    flagged = {flag: "".join(seen.flags.index[marks]) for flag, marks in seen.flags.items()}
    assert flagged == {"non_trader": "ac", "always_least_cost": "b", "always_least_time": "bc", "chose_dominated": "a"}
    assert (seen.dominated_choices, seen.make_up["respondents"]["sex", "f"]) == (1, 2)
    survey, counts = seen.screened(["chose_dominated", "non_trader"])
    assert counts.to_numpy().tolist() == [[1, 1, 2], [2, 1, 1]]
    assert survey.table.labels("id").tolist() == ["b", "b"]


def test_raking_meets_the_margins_and_keeps_the_odds_ratio():
    random = np.random.default_rng(0)
    people = pd.DataFrame(
        {"id": range(400), "sex": random.choice(["f", "m"], 400, p=[0.3, 0.7]), "old": random.integers(0, 2, 400)}
    )
    survey = Survey(
        people.loc[people.index.repeat(random.integers(1, 4, 400))].assign(c=1), choice="c", respondent="id"
    )
    raked = rake(survey, {"sex": {"F": 510, "M": 490}, "old": {0: 0.7, 1: 0.3}})
    weights = raked.survey.table.to_frame().drop_duplicates("id")
    cells, counts = (weights.pivot_table("raked_weight", "sex", "old", how).to_numpy() for how in ("sum", "count"))
    assert [cells[0].sum(), cells[:, 0].sum(), cells.sum()] == pytest.approx([204, 280, 400])
    factors = cells / counts
    assert factors[0, 0] * factors[1, 1] == pytest.approx(factors[0, 1] * factors[1, 0])
    assert raked.effective_respondents < 400
    with pytest.raises(DataError, match="cannot be met for 'x'"):
        rake(survey, {"sex": {"f": 1, "m": 1, "x": 1}})


def test_a_frame_is_not_changed_by_reading_it():
    frame = LONG.copy()
    assert read_table(frame).with_columns({"w": np.zeros(5)}).numbers("w").sum() == 0
    pd.testing.assert_frame_equal(frame, LONG)
