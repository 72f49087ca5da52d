import math

import numpy as np
import pandas as pd
import pytest

from survey_data import DataError, DataWarning, ExpressionError, read_table
from survey_data.errors import MissingColumnError
from survey_data.expressions import Expression
from survey_data.expressions.calculus import derivative
from survey_data.expressions.evaluation import compute

TABLE = read_table(
    pd.DataFrame({"x": [1.0, 4.0], "odd name.1": [2, 3], "class": [5, 6], "kind": ["Work", " shop"], "gap": [None, 7]})
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 - x - 2 * -x ** 2 / 4", [0.5, 5]),
        ("(x > 2) + (1 < x <= 4) + (x != 1)", [0, 3]),
        ("x in (1, 3) or not x", [1, 0]),
        ("x not in [4]", [1, 0]),
        ("`odd name.1` * class", [10, 18]),
        ("kind == 'work'", [1, 0]),
        ("kind in ('SHOP', 'zzz') and true", [0, 1]),
        ("min(x, 2, 3) + max(x, 2) + abs(-x) + sqrt(x)", [5, 12]),
        ("boxcox(x, 0.5)", [0, 2]),
        ("boxcox(x, 0) - log(x) + exp(0)", [1, 1]),
        ("where(missing(gap), -1, gap)", [-1, 7]),
        ("not missing(gap) and gap > 5", [0, 1]),
        ("x\n + 1", [2, 5]),
        (" + ".join(["x"] * 900), [900, 3600]),
    ],
)
def test_values(text, expected):
    assert Expression(text).evaluate(TABLE) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("__import__('os').getcwd()", "__import__"),
        ("x.real", "backticks"),
        ("[n for n in x]", "cannot be read"),
        ("x[0]", "not allowed"),
        ("x ^ 2", r"Write \*\*"),
        ("x = 2", "Write =="),
        ("x # + 1", "comments"),
        ("lg(x)", "Did you mean 'log'"),
        ("log(x, 2)", "takes 1 argument"),
        ("xx", "Did you mean 'x'"),
        ("'a' + 1", "text"),
        ("", "empty"),
        ("-" * 60 + "x", "nested past"),
        ("x+" * 20_000 + "x", "past the limit"),
    ],
)
def test_refusals(text, says):
    with pytest.raises(ExpressionError, match=says):
        Expression(text).evaluate(TABLE)


@pytest.mark.parametrize("text", ["1 / (x - 1)", "log(x - 2) > 0", "9 ** 9 ** 9 ** 9", "gap > 0"])
def test_failed_arithmetic_names_its_row(text):
    with pytest.raises(DataError, match="index 0"):
        Expression(text).evaluate(TABLE)


def test_a_missing_column_has_an_error_of_its_own():
    with pytest.raises(MissingColumnError, match="'fare' is not a column of"):
        Expression("x + fare").evaluate(TABLE)


def test_a_label_that_looks_misspelt_is_questioned():
    with pytest.warns(DataWarning, match="Did you mean 'Work'"):
        Expression("kind == 'wrok'").evaluate(TABLE)


@pytest.mark.parametrize(
    "text",
    [
        "a * b / (a + b)",
        "exp(a * b) - log(a) * sqrt(b)",
        "a ** b + b ** 3",
        "boxcox(a, b)",
        "boxcox(3 * a, b - 0.69)",
        "min(a, b, 5) * max(a * b, 0.1)",
        "abs(b - a) * a",
        "where(a > b, a * a, b)",
    ],
)
def test_first_and_second_derivatives_match_differences(text):
    tree, point = Expression(text).tree, {"a": 1.3, "b": 0.7}
    for node in (tree, derivative(tree, "a"), derivative(tree, "b")):
        for name, value in point.items():
            low, high = (compute(node, point | {name: value + step}) for step in (-1e-6, 1e-6))
            assert compute(derivative(node, name), point) == pytest.approx((high - low) / 2e-6, abs=1e-7)


def test_boxcox_is_exact_on_both_sides_of_its_series():
    powers = np.array([-1, -0.1, -1e-9, 0.14, 0.15, 2])
    values = compute(Expression("boxcox(4, p)").tree, {"p": powers})
    assert values == pytest.approx([math.expm1(p * math.log(4)) / p for p in powers], rel=1e-13)
