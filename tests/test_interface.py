"""A call that worked with a release must work now. A release adds its names to interface.json, and removes none."""

import importlib
import inspect
import json
import re
from itertools import takewhile

import pytest

from docs import api
from tests.real_data import ROOT

RELEASED = json.loads((ROOT / "tests" / "interface.json").read_text(encoding="utf-8"))


def accepts(now, before):
    def positional(words):
        return [word.rstrip("=") for word in takewhile(lambda word: word != "*", words)]

    def required(words):
        return {word for word in words if word[0] != "*" and word[-1] != "="}

    if now is None or before is None:
        return before is None
    kept = {word.rstrip("=") for word in now} >= {word.rstrip("=") for word in before} - {"*"}
    in_order = positional(now)[: len(positional(before))] == positional(before)
    return kept and in_order and required(now) <= required(before)


@pytest.mark.parametrize("package", RELEASED)
def test_released_names_and_arguments_are_kept(package):
    now = api.interface(importlib.import_module(package))
    assert [name for name, was in RELEASED[package].items() if name not in now or not accepts(now[name], was)] == []


@pytest.mark.parametrize("now", [["b", "a="], ["a", "c="], ["a", "b"], ["a", "*", "b="], ["a", "b=", "c"], None])
def test_a_break_is_seen(now):
    assert accepts(["a=", "b=", "*", "c="], ["a", "b="]) and not accepts(now, ["a", "b="])


@pytest.mark.parametrize("package", RELEASED)
def test_every_public_name_is_recorded(package):
    assert set(api.interface(importlib.import_module(package))) == set(RELEASED[package])


def undescribed(package, name, arguments):
    """What `help()` leaves out of one public name: its arguments, its result, or the name itself."""
    owner_name, _, member = name.partition(".")
    owner = getattr(package, owner_name)
    if member in getattr(owner, "__dataclass_fields__", ()):
        text = "\n".join(inspect.getdoc(kind) for kind in owner.__mro__)
        return [] if re.search(rf"^ +{member}: \S", text, re.MULTILINE) else [name]
    thing = getattr(owner, member) if member else owner
    if not (member or callable(thing)):  # a constant
        return []
    text = inspect.getdoc(thing) or ""
    names = [word.strip("*=") for word in arguments or () if word != "*"]
    missing = [f"{name}({word})" for word in names if not re.search(rf"^ +\*?{word}: \S", text, re.MULTILINE)]
    if arguments is not None and not inspect.isclass(thing) and "Returns:" not in text:
        missing.append(f"the result of {name}")
    return missing if text else [name]


@pytest.mark.parametrize("package", RELEASED)
def test_help_describes_every_public_argument_and_result(package):
    module = importlib.import_module(package)
    assert [gap for name, words in api.interface(module).items() for gap in undescribed(module, name, words)] == []


def test_the_reference_is_that_of_the_code():
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "run: python docs/api.py"
