"""The functional forms of a demand function.

Each is an index v = a + sum_k b_k z_k, where z_k is a variable or its log, and a link from the index to trips:

    linear            max(v, 0)
    bounded-linear    min(max(v, 0), 1), a share of potential travellers
    log-log           exp(v), with every variable logged unless stated otherwise
    semi-log          exp(v), with no variable logged unless stated otherwise
    poisson           as log-log, but fitted to trips and not to their log
"""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np

from demand.errors import ModelError
from survey_data import Table
from survey_data.arrays import Floats
from survey_data.errors import suggestion

Form = Literal["linear", "log-log", "semi-log", "poisson", "bounded-linear"]

EXPONENTIAL_FORMS = ("log-log", "semi-log", "poisson")  # whose index is the log of trips
LOG_RESPONSE_FORMS = ("log-log", "semi-log")  # which are fitted by regressing the log of trips


def check_form(form: str) -> None:
    if form not in get_args(Form):
        raise ModelError(f"{form!r} is not a form of demand function. {suggestion(form, get_args(Form))}")


def logged_variables(form: Form, variables: Iterable[str], stated: Iterable[str] | None) -> tuple[str, ...]:
    """The variables that enter by their logs: those `stated`, or else those that the form implies."""
    if stated is not None:
        return tuple(stated)
    return tuple(variables) if form in ("log-log", "poisson") else ()


def checked_log(values: Floats, table: Table, name: str) -> Floats:
    """The log of a value for each row of a table. An error names the first row that has none."""
    if (bad := values <= 0).any():
        cause = f"{name!r} is {values[bad][0]:g}, which has no log. Leave such rows out, or use a form without its log"
        raise table.error(bad, cause)
    return np.log(values)
