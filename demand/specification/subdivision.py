"""A parameter that stands for several: one for each piece of a piecewise-linear term, or each level of a category.

With knots k_1 < ... < k_m, ``piecewise(b, x, k_1, ..., k_m)`` is continuous in x, and has the slope b_i on piece i:

    b_1 min(x, k_1)  +  b_2 (min(max(x, k_1), k_2) - k_1)  +  ...  +  b_(m+1) (max(x, k_m) - k_m).
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise

from demand.errors import ModelError
from demand.specification.parameters import Parameter
from survey_data.expressions import Expression
from survey_data.expressions.tree import Call, Name, Node, Number, call, names
from survey_data.expressions.writing import write


def inherit(
    parameters: Mapping[str, Parameter], parts: Mapping[str, Sequence[str]], utilities: Iterable[str]
) -> dict[str, Parameter]:
    """The parameters with each one's `parts` in its place. A part that is not listed has the settings of the whole."""
    if not parts:
        return dict(parameters)
    still_used = {name for text in set(utilities) for name in Expression(text).names}
    result = {}
    for name, parameter in parameters.items():
        if name not in parts or name in still_used:
            result[name] = parameter
        result |= {part: parameters.get(part, parameter) for part in parts.get(name, ())}
    return result


def name_clash(name: str, first: str, second: str, remedy: str) -> ModelError:
    """The error for two things that would be estimated as one parameter."""
    return ModelError(f"{name!r} would name both {first} and {second}. {remedy}.")


def check_name_is_free(part: str, meaning: str, stem: str, expressions: Iterable[Expression]) -> None:
    """Refuse a generated name that expressions hold already, before the term that generates it is written out."""
    for expression in expressions:
        if part in expression.names:
            other = f"what {expression.role} has in {write(_term_with(part, expression.tree))}"
            raise name_clash(part, meaning, other, f"Give one of the two terms a name that does not start {stem!r}")


def _term_with(name: str, node: Node) -> Node:
    """The first term of a sum that holds a name."""
    while isinstance(node, Call) and node.function == "+":
        node = next(argument for argument in node.arguments if name in names(argument))
    return node


def piecewise_expanded(utility: Expression, parameters: Collection[str], pieces: dict[str, list[str]]) -> Node:
    """The utility's tree with each ``piecewise`` written out. The names of the slopes are added to `pieces`."""

    def expanded(node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        arguments = tuple(map(expanded, node.arguments))
        if node.function != "piecewise":
            return Call(node.function, arguments)
        stem, variable, *given = arguments
        place = f"In {utility.role}, {write(node)}"
        if not isinstance(stem, Name) or stem.name not in parameters:
            raise ModelError(f"{place} must start with a declared parameter, as in piecewise(b_time, time, 10, 30).")
        knots = [_knot(knot, place) for knot in given]
        if any(low >= high for low, high in pairwise(knots)):
            raise ModelError(f"{place} has knots that do not rise. List each once, from the least.")
        slopes = [f"{stem.name}_{number}" for number in range(1, len(knots) + 2)]
        if pieces.setdefault(stem.name, slopes) != slopes:
            raise ModelError(f"{place} has another number of knots than {stem.name!r} has elsewhere. Rename one.")
        lengths = _lengths(variable, knots)
        return call("+", *(call("*", Name(slope), length) for slope, length in zip(slopes, lengths, strict=True)))

    return expanded(utility.tree)


def _knot(node: Node, place: str) -> float:
    match node:
        case Number(value):
            return value
        case Call("neg", (Number(value),)):
            return -value
    raise ModelError(f"{place} has the knot {write(node)}. Give a number.")


def _lengths(variable: Node, knots: Sequence[float]) -> list[Node]:
    """How much of the variable lies in each piece. They add up to the variable."""
    lengths: list[Node] = [call("min", variable, Number(knots[0]))]
    for low, high in zip(knots, [*knots[1:], None], strict=True):
        held = call("max", variable, Number(low))
        if high is not None:
            held = call("min", held, Number(high))
        lengths.append(call("+", held, Number(-low)))
    return lengths
