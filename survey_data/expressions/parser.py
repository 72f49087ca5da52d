"""Text to tree. Python's parser reads the grammar; only the forms listed here are let through, and none is run."""

import ast
import keyword
import re
import warnings
from functools import lru_cache
from itertools import pairwise

from survey_data.errors import ExpressionError, suggestion
from survey_data.expressions.functions import ARITIES
from survey_data.expressions.tree import Call, Name, Node, Number, String, call

MAX_LENGTH = 20_000  # characters
MAX_DEPTH = 50  # levels of nesting; derivatives nest deeper still, and must stay within Python's recursion limit
_MAX_CONSTANT = 1e300  # near the largest float
_MAX_QUOTED_CHARACTERS = 200  # of an expression, in a message

_OPERATORS: dict[type, str] = {
    ast.Mult: "*",
    ast.Div: "/",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_HINTS: dict[type, str] = {
    ast.BitXor: "Write ** for a power.",
    ast.BitAnd: "Write `and`.",
    ast.BitOr: "Write `or`.",
    ast.Attribute: "Put a column name that holds a dot in backticks.",
    ast.IfExp: "Write where(test, yes, no).",
    ast.Tuple: "Write decimals with a point.",
}
# Python's keywords that keep their meaning. Any other, such as `class`, is taken as a column's name.
_RESERVED_WORDS = frozenset({"and", "or", "not", "in", "True", "False", "if", "else"})
_TOKEN = re.compile(
    r"""(?P<string>"[^"]*"|'[^']*')"""
    r"|`(?P<backticked>[^`]+)`"
    r"|(?P<word>[^\W\d]\w*)"
    r"|(?P<space>\s+)"
    r"|(?P<comment>#)"
)
_LONE_EQUALS_SIGN = re.compile(r"(?<![=!<>])=(?!=)")


@lru_cache(maxsize=256)  # thousands of alternatives may share one utility
def parse(text: str) -> Node:
    """The tree of an expression. An error's message is a clause, for the caller to put after its place."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression has {len(text):,} characters, past the limit of {MAX_LENGTH:,}.")
    if not text.strip():
        raise ExpressionError('the expression is empty. Write "0" for none.')
    return _Parser(text).tree()


def excerpt(text: str) -> str:
    """As much of an expression as a message should quote."""
    return text[:_MAX_QUOTED_CHARACTERS]


class _Parser:
    """Rewrites the text as one line of valid Python, parses that, and converts Python's tree to ours."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.escaped_names: dict[str, str] = {}  # by its placeholder, each name that is no Python identifier
        self.source = _TOKEN.sub(self._as_python, text).strip()

    def _as_python(self, token: re.Match[str]) -> str:
        if token["comment"]:  # Python would ignore the rest, and with it any terms on later lines
            raise ExpressionError(f"{excerpt(self.text)!r} holds a '#'. Put comments outside the expression.")
        if token["string"]:
            return token["string"]
        if token["space"]:
            return " "
        if token["backticked"]:
            return self._placeholder(token["backticked"])
        word = token["word"]
        # Python would refuse a keyword, and would normalise letters beyond ASCII.
        if word not in _RESERVED_WORDS and (keyword.iskeyword(word) or not word.isascii()):
            return self._placeholder(word)
        return word

    def _placeholder(self, name: str) -> str:
        placeholder = f"_quoted_{len(self.escaped_names)}_"
        self.escaped_names[placeholder] = name
        return f" {placeholder} "

    def tree(self) -> Node:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                body = ast.parse(self.source, mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except (SyntaxError, ValueError) as error:
            lone_equals = _LONE_EQUALS_SIGN.search(self.source)
            advice = "Write == to compare." if lone_equals else "Check its brackets and operators."
            cause = error.msg if isinstance(error, SyntaxError) else error
            raise ExpressionError(f"{excerpt(self.text)!r} cannot be read ({cause}). {advice}") from None
        return self._convert(body, 0)

    def _too_deep(self) -> ExpressionError:
        return ExpressionError(f"the expression is nested past the limit of {MAX_DEPTH} levels. Simplify it.")

    def _convert(self, node: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise self._too_deep()
        depth += 1
        match node:
            case ast.Constant(value=str(value)):
                return String(value)
            case ast.Constant(value=int(value) | float(value)) if abs(value) < _MAX_CONSTANT:
                return Number(float(value))
            case ast.Name(id="true" | "false" as word):
                return Number(float(word == "true"))
            case ast.Name(id=name):
                return Name(self.escaped_names.get(name, name))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return call(_OPERATORS[type(op)], self._convert(left, depth), self._convert(right, depth))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._convert(operand, depth)
            case ast.UnaryOp(op=ast.USub() | ast.Not() as op, operand=operand):
                return call("not" if isinstance(op, ast.Not) else "neg", self._convert(operand, depth))
            case ast.BoolOp(op=op, values=values):
                tests = [self._convert(value, depth) for value in values]
                return call("and" if isinstance(op, ast.And) else "or", *tests)
            case ast.Compare():
                return self._comparisons(node, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._function(name, [self._convert(argument, depth) for argument in arguments])
        raise self._refusal(node)

    def _sum(self, node: ast.expr, depth: int) -> Call:
        """One flat sum, so that a utility of hundreds of terms is not hundreds of levels deep."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self._convert(node.right, depth)
            terms.append(call("neg", term) if isinstance(node.op, ast.Sub) else term)
            node = node.left
        return call("+", self._convert(node, depth), *reversed(terms))

    def _comparisons(self, node: ast.Compare, depth: int) -> Call:
        """One comparison, or a chain: ``a < b <= c`` is ``a < b and b <= c``."""
        pairs = pairwise([node.left, *node.comparators])
        tests = [self._comparison(left, op, right, depth) for (left, right), op in zip(pairs, node.ops, strict=True)]
        return tests[0] if len(tests) == 1 else call("and", *tests)

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr, depth: int) -> Call:
        subject = self._convert(left, depth)
        if isinstance(op, ast.In | ast.NotIn):
            options = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
            if not options:
                raise ExpressionError("`in` is followed by an empty list. Give at least one value.")
            test = call("in", subject, *(self._convert(option, depth) for option in options))
            return test if isinstance(op, ast.In) else call("not", test)
        if type(op) not in _OPERATORS:
            raise ExpressionError("`is` is not a comparison. Write == or !=.")
        return call(_OPERATORS[type(op)], subject, self._convert(right, depth))

    def _function(self, name: str, arguments: list[Node]) -> Call:
        if name not in ARITIES:
            raise ExpressionError(f"{name!r} is not a function. {suggestion(name, ARITIES)}")
        least, most = ARITIES[name]
        if not least <= len(arguments) <= most:
            wanted = f"{least}" if least == most else f"{least} to {most}"
            noun = "argument" if most == 1 else "arguments"
            raise ExpressionError(f"{name}() takes {wanted} {noun}, not {len(arguments)}.")
        if name == "missing" and not isinstance(arguments[0], Name):
            raise ExpressionError("missing() takes the name of a column.")
        if name == "is_level" and not (isinstance(arguments[0], Name) and isinstance(arguments[1], String)):
            raise ExpressionError('is_level() takes a column and a label, as in is_level(purpose, "work").')
        return call(name, *arguments)

    def _refusal(self, node: ast.expr) -> ExpressionError:
        """The error for Python that is valid, but is not one of the forms that an expression may hold."""
        part = ast.get_source_segment(self.source, node) or self.text
        for placeholder, name in self.escaped_names.items():
            part = part.replace(placeholder, name)
        hint = _HINTS.get(type(node.op if isinstance(node, ast.BinOp) else node), "")
        return ExpressionError(
            f"{excerpt(part)!r} is not allowed: an expression holds only arithmetic, comparisons and the functions "
            f"{', '.join(ARITIES)}. {hint}".strip()
        )
