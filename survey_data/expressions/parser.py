"""Text to tree. Python's parser reads the grammar; only the forms listed here are let through, and none is run."""

import ast
import keyword
import math
import re
import warnings

from survey_data.errors import ExpressionError, suggestion
from survey_data.expressions.functions import SIGNATURES
from survey_data.expressions.tree import Call, Name, Node, Number, String, call

MAX_LENGTH = 20_000
MAX_DEPTH = 50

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
_WORDS = frozenset({"and", "or", "not", "in", "True", "False", "if", "else"})
_TOKEN = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`|([^\W\d]\w*)|(\s+)|(#)""")


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression has {len(text):,} characters, past the limit of {MAX_LENGTH:,}.")
    if not text.strip():
        raise ExpressionError('the expression is empty. Write "0" for none.')
    return _Parser(text).tree()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.quoted: dict[str, str] = {}  # stand-in identifier: the name that Python could not have read
        self.source = _TOKEN.sub(self._disguise, text).strip()

    def _disguise(self, token: re.Match[str]) -> str:
        string, backticked, word, space, comment = token.groups()
        if comment:  # Python would ignore the rest, and with it any terms on later lines
            raise ExpressionError(f"{self.text[:200]!r} holds a '#'. Put comments outside the expression.")
        if string or space:
            return string or " "
        if backticked or (word not in _WORDS and (keyword.iskeyword(word) or not word.isascii())):
            stand_in = f"_quoted_{len(self.quoted)}_"
            self.quoted[stand_in] = backticked or word
            return f" {stand_in} "
        return word

    def tree(self) -> Node:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                body = ast.parse(self.source, mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except (SyntaxError, ValueError) as error:
            lone_equals = re.search(r"(?<![=!<>])=(?!=)", self.source)
            advice = "Write == to compare." if lone_equals else "Check its brackets and operators."
            cause = error.msg if isinstance(error, SyntaxError) else error
            raise ExpressionError(f"{self.text[:200]!r} cannot be read ({cause}). {advice}") from None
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
            case ast.Constant(value=int(value) | float(value)) if abs(value) < 1e300 and math.isfinite(value):
                return Number(float(value))
            case ast.Name(id="true" | "false" as word):
                return Number(float(word == "true"))
            case ast.Name(id=name):
                return Name(self.quoted.get(name, name))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return call(_OPERATORS[type(op)], self._convert(left, depth), self._convert(right, depth))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._convert(operand, depth)
            case ast.UnaryOp(op=ast.USub() | ast.Not() as op, operand=operand):
                return call("not" if isinstance(op, ast.Not) else "neg", self._convert(operand, depth))
            case ast.BoolOp(op=op, values=values):
                return call("and" if isinstance(op, ast.And) else "or", *(self._convert(v, depth) for v in values))
            case ast.Compare(left=left, ops=ops, comparators=rights):
                tests = [self._test(*parts, depth) for parts in zip([left, *rights], ops, rights, strict=False)]
                return tests[0] if len(tests) == 1 else call("and", *tests)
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

    def _test(self, left: ast.expr, op: ast.cmpop, right: ast.expr, depth: int) -> Call:
        subject = self._convert(left, depth)
        if isinstance(op, ast.In | ast.NotIn):
            options = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
            if not options:
                raise ExpressionError("`in` is followed by an empty list. Give at least one value.")
            test = call("in", subject, *(self._convert(option, depth) for option in options))
            return test if isinstance(op, ast.In) else call("not", test)
        return call(_OPERATORS[type(op)], subject, self._convert(right, depth))

    def _function(self, name: str, arguments: list[Node]) -> Call:
        if name not in SIGNATURES:
            raise ExpressionError(f"{name!r} is not a function. {suggestion(name, SIGNATURES)}")
        least, most = SIGNATURES[name]
        if not least <= len(arguments) <= most:
            wanted = f"{least}" if least == most else f"{least} to {most}"
            raise ExpressionError(f"{name}() takes {wanted} argument{'s' * (most > 1)}, not {len(arguments)}.")
        if name == "missing" and not isinstance(arguments[0], Name):
            raise ExpressionError("missing() takes the name of a column.")
        return call(name, *arguments)

    def _refusal(self, node: ast.expr) -> ExpressionError:
        part = ast.get_source_segment(self.source, node) or self.text
        for stand_in, name in self.quoted.items():
            part = part.replace(stand_in, name)
        hint = _HINTS.get(type(node.op if isinstance(node, ast.BinOp) else node), "")
        return ExpressionError(
            f"{part[:200]!r} is not allowed: an expression holds only arithmetic, comparisons and the functions "
            f"{', '.join(SIGNATURES)}. {hint}".strip()
        )
