import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import pytest

from modeshift.study.declared import DeclaredKeys, with_parameters_of
from supply import ServiceError
from supply.parameters import Parameter, check_parameters, documented


@documented
@dataclass(frozen=True)
class Ferry:
    """A crossing.

    Raises:
        ServiceError: A field is out of range.
    """

    crossing_min: Annotated[float, Parameter("Time to cross.", "minutes", above=0)]
    boats: Annotated[int | None, Parameter("Boats in service.", at_least=1, at_most=4)] = None
    sailings_min: Annotated[Sequence[float], Parameter("Headways allowed.", "minutes", at_least=5)] = (10, 20)
    fuel: Annotated[Literal["diesel", "battery"], Parameter("What drives the boats.")] = "diesel"
    max_boats: Annotated[int, Parameter("The most boats.", at_least=1, rounds_down=True)] = 4

    def __post_init__(self):
        check_parameters(self, "Ferry: ")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"crossing_min": 0.0}, "Ferry: `crossing_min` is 0. Give a number above 0."),
        ({"crossing_min": math.inf}, "is inf"),
        ({"crossing_min": None}, "is None"),
        ({"crossing_min": "9"}, "is '9'"),
        ({"boats": 2.5}, "Give a whole number from 1 to 4."),
        ({"sailings_min": [10, 4]}, "`sailings_min` lists 4. Give a number of 5 or more."),
        ({"sailings_min": 10}, "Give a list."),
        ({"fuel": "batery"}, "Did you mean 'battery'?"),
    ],
)
def test_a_value_outside_its_declaration_is_refused(given, message):
    with pytest.raises(ServiceError) as caught:
        Ferry(**{"crossing_min": 9} | given)
    assert message in str(caught.value)


def test_help_comes_from_the_declaration():
    assert "crossing_min: Time to cross. (minutes; above 0)" in Ferry.__doc__
    assert Ferry.__doc__.index("Attributes:") < Ferry.__doc__.index("Raises:")
    assert "Annotated" not in str(inspect.signature(Ferry))


def test_study_keys_come_from_the_declaration():
    @with_parameters_of(Ferry, leave_out=["boats"])
    class FerryKeys(DeclaredKeys):
        pass

    keys = FerryKeys.model_validate({"crossing_h": 0.25, "fuel": "Battery"})
    assert Ferry(**keys.settings()) == Ferry(15.0, None, [10, 20], "battery")
    assert FerryKeys.model_fields["crossing_min"].description == "Time to cross. (minutes; above 0)"
    with pytest.raises(ValueError, match="greater than 0"):
        FerryKeys.model_validate({"crossing_min": 0})


def test_a_limit_on_a_count_is_rounded_down():
    assert Ferry(9, max_boats=100 / 40).max_boats == 2
