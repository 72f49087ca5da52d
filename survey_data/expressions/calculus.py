"""Exact derivatives of expressions, as expressions: symbolic differentiation by the chain rule.

    d f(u_1, ..., u_n) / dx  =  sum over i of  (df / du_i) (du_i / dx)

Terms that are zero and factors that are one are dropped as the tree is built, so a derivative that vanishes is `ZERO`
itself. Tests and rounding count as flat. Two functions that users cannot call make derivatives of any order possible:

    power_log(x, p, k) = x^p log(x)^k          the k-th derivative of x^p by p
    boxcox(x, p, k)                            the k-th derivative of (x^p - 1) / p by p
"""

from survey_data.expressions.tree import Call, Name, Node, Number, call, names

ZERO = Number(0.0)
ONE = Number(1.0)
_MINUS_ONE = Number(-1.0)


def add(*terms: Node) -> Node:
    """The sum, without terms that are zero."""
    nonzero = tuple(term for term in terms if term != ZERO)
    if not nonzero:
        return ZERO
    if len(nonzero) == 1:
        return nonzero[0]
    return Call("+", nonzero)


def times(*factors: Node) -> Node:
    """The product, without factors that are one; `ZERO` if any is zero."""
    product: Node = ONE
    for factor in factors:
        if factor == ZERO:
            return ZERO
        if product == ONE:
            product = factor
        elif factor != ONE:
            product = call("*", product, factor)
    return product


def _negate(node: Node) -> Node:
    return ZERO if node == ZERO else call("neg", node)


def _divide(numerator: Node, denominator: Node) -> Node:
    return ZERO if numerator == ZERO else call("/", numerator, denominator)


def derivative(node: Node, name: str) -> Node:
    """The derivative of an expression by the parameter or column `name`."""
    if name not in names(node):
        return ZERO
    if isinstance(node, Name):
        return ONE
    assert isinstance(node, Call)
    inner = [derivative(argument, name) for argument in node.arguments]
    match node:
        case Call("+"):
            return add(*inner)
        case Call("where", (test, _, _)):
            _, if_true, if_false = inner
            if if_true == ZERO and if_false == ZERO:
                return ZERO
            return call("where", test, if_true, if_false)
        case Call("min" | "max" as function, (first, *rest)):
            # The derivative of the first argument where that is the extreme, and elsewhere of the extreme of the rest.
            extreme_of_rest = rest[0] if len(rest) == 1 else call(function, *rest)
            return call("where", call("==", node, first), inner[0], derivative(extreme_of_rest, name))
        case Call("/", (numerator, denominator)):
            through_numerator = _divide(inner[0], denominator)
            through_denominator = _divide(times(numerator, inner[1]), times(denominator, denominator))
            return add(through_numerator, _negate(through_denominator))
    return add(*(times(outer, by_name) for outer, by_name in zip(_partials(node), inner, strict=False)))


def _partials(node: Call) -> tuple[Node, ...]:
    """A function's partial derivative by each argument in turn. Those left off the end are zero."""
    match node:
        case Call("neg"):
            return (_MINUS_ONE,)
        case Call("*", (left, right)):
            return right, left
        case Call("%", (left, right)):
            return ONE, _negate(call("floor", call("/", left, right)))
        case Call("exp"):
            return (node,)
        case Call("log", (x,)):
            return (_divide(ONE, x),)
        case Call("sqrt"):
            return (_divide(Number(0.5), node),)
        case Call("abs", (x,)):
            return (call("sign", x),)
        case Call("**", (x, Number(power))):
            return (times(Number(power), call("**", x, Number(power - 1))),)
        case Call("**", (x, power)):
            by_base = times(power, call("**", x, add(power, _MINUS_ONE)))
            return by_base, call("power_log", x, power, ONE)
        case Call("power_log", (x, power, Number(order))):
            power_less_one = add(power, _MINUS_ONE)
            by_base = add(
                times(power, call("power_log", x, power_less_one, Number(order))),
                times(Number(order), call("power_log", x, power_less_one, Number(order - 1))),
            )
            return by_base, call("power_log", x, power, Number(order + 1))
        case Call("boxcox", (x, power)):
            by_base = call("**", x, add(power, _MINUS_ONE))
            return by_base, call("boxcox", x, power, ONE)
        case Call("boxcox", (x, power, Number(order))):
            by_base = call("power_log", x, add(power, _MINUS_ONE), Number(order))
            return by_base, call("boxcox", x, power, Number(order + 1))
    return ()
