"""The parsed form of an expression."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from survey_data.arrays import Floats


@dataclass(frozen=True)
class Number:
    """A constant."""

    value: float


@dataclass(frozen=True)
class String:
    """A label in quotes, which can only be compared with a column."""

    value: str


@dataclass(frozen=True)
class Name:
    """A column or a parameter."""

    name: str


@dataclass(frozen=True, eq=False)
class Values:
    """A part that has already been worked out, for each row."""

    values: Floats


@dataclass(frozen=True)
class Call:
    """An operator or a function. ``+``, ``and``, ``or`` and ``in`` take any number of arguments."""

    function: str
    arguments: tuple["Node", ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for argument in self.arguments for name in names(argument)))


Node = Number | String | Name | Values | Call


def call(function: str, *arguments: Node) -> Call:
    return Call(function, arguments)


def names(node: Node) -> tuple[str, ...]:
    """The columns and parameters that an expression mentions, in order of appearance."""
    if isinstance(node, Call):
        return node.names
    if isinstance(node, Name):
        return (node.name,)
    return ()


def walk(node: Node) -> Iterator[Node]:
    """Every node of a tree, each before its arguments."""
    yield node
    if isinstance(node, Call):
        for argument in node.arguments:
            yield from walk(argument)


def substitute(node: Node, replacements: Mapping[str, Node]) -> Node:
    """The tree with each name that is in `replacements` replaced by its expression."""
    if isinstance(node, Call):
        return Call(node.function, tuple(substitute(argument, replacements) for argument in node.arguments))
    return replacements.get(node.name, node) if isinstance(node, Name) else node
