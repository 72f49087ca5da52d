"""A call that worked with a release must work now. A release adds its names to interface.json, and removes none."""

import importlib
import json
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
    assert [name for name, own in RELEASED[package].items() if name not in now or not accepts(now[name], own)] == []


@pytest.mark.parametrize("now", [["b", "a="], ["a", "c="], ["a", "b"], ["a", "*", "b="], ["a", "b=", "c"], None])
def test_a_break_is_seen(now):
    assert accepts(["a=", "b=", "*", "c="], ["a", "b="]) and not accepts(now, ["a", "b="])


def test_the_reference_is_that_of_the_code():
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "run: python docs/api.py"
