"""Exact derivatives of expressions, as expressions."""

from survey_data.expressions.tree import Call, Name, Node, Number, call, names

ZERO, ONE = Number(0.0), Number(1.0)


def add(*terms: Node) -> Node:
    kept = tuple(term for term in terms if term != ZERO)
    return ZERO if not kept else kept[0] if len(kept) == 1 else Call("+", kept)


def times(*factors: Node) -> Node:
    product: Node = ONE
    for factor in factors:
        if factor == ZERO:
            return ZERO
        product = factor if product == ONE else product if factor == ONE else call("*", product, factor)
    return product


def _minus(node: Node) -> Node:
    return ZERO if node == ZERO else call("neg", node)


def _over(top: Node, bottom: Node) -> Node:
    return ZERO if top == ZERO else call("/", top, bottom)


def derivative(node: Node, name: str) -> Node:
    """The derivative by a parameter or column. It is `ZERO` itself where it vanishes; steps count as flat."""
    if name not in names(node):
        return ZERO
    if isinstance(node, Name):
        return ONE
    assert isinstance(node, Call)
    slopes = [derivative(argument, name) for argument in node.arguments]
    match node:
        case Call("+"):
            return add(*slopes)
        case Call("where", (test, _, _)):
            return ZERO if slopes[1:] == [ZERO, ZERO] else call("where", test, *slopes[1:])
        case Call("min" | "max" as function, (first, *rest)):
            other = rest[0] if len(rest) == 1 else call(function, *rest)
            return call("where", call("==", node, first), slopes[0], derivative(other, name))
        case Call("/", (top, bottom)):
            return add(_over(slopes[0], bottom), _minus(_over(times(top, slopes[1]), times(bottom, bottom))))
    return add(*(times(partial, slope) for partial, slope in zip(_partials(node), slopes, strict=False)))


def _partials(node: Call) -> tuple[Node, ...]:
    """The derivative by each argument in turn; none for tests and rounding."""
    less_one = Number(-1.0)
    match node:
        case Call("neg"):
            return (less_one,)
        case Call("*", (left, right)):
            return right, left
        case Call("%", (left, right)):
            return ONE, _minus(call("floor", call("/", left, right)))
        case Call("exp"):
            return (node,)
        case Call("log", (x,)):
            return (_over(ONE, x),)
        case Call("sqrt"):
            return (_over(Number(0.5), node),)
        case Call("abs", (x,)):
            return (call("sign", x),)
        case Call("**", (x, Number(power))):
            return (times(Number(power), call("**", x, Number(power - 1))),)
        case Call("**", (x, power)):
            return times(power, call("**", x, add(power, less_one))), call("power_log", x, power, ONE)
        case Call("power_log", (x, power, Number(order))):
            lower = add(power, less_one)
            by_base = add(
                times(power, call("power_log", x, lower, Number(order))),
                times(Number(order), call("power_log", x, lower, Number(order - 1))),
            )
            return by_base, call("power_log", x, power, Number(order + 1))
        case Call("boxcox", (x, power)):
            return call("**", x, add(power, less_one)), call("boxcox", x, power, ONE)
        case Call("boxcox", (x, power, Number(order))):
            by_base = call("power_log", x, add(power, less_one), Number(order))
            return by_base, call("boxcox", x, power, Number(order + 1))
    return ()
