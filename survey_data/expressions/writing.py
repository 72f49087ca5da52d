"""Tree to text, which the parser reads back as the same expression."""

import re

from survey_data.errors import ExpressionError
from survey_data.expressions.tree import Call, Name, Node, Number, String

_PLAIN_NAME = re.compile(r"[^\W\d]\w*")
_WORDS_OF_THE_LANGUAGE = frozenset({"and", "or", "not", "in", "True", "False", "true", "false", "if", "else"})
_INFIX = frozenset({"+", "*", "/", "%", "**", "==", "!=", "<", "<=", ">", ">=", "and", "or"})


def write_name(name: str) -> str:
    """A column or parameter as an expression spells it: in backticks, unless it is a plain word."""
    return name if _PLAIN_NAME.fullmatch(name) and name not in _WORDS_OF_THE_LANGUAGE else f"`{name}`"


def write(node: Node) -> str:
    """The text of a tree that has not been bound to a table."""
    match node:
        case Number(value):
            return repr(value).removesuffix(".0")
        case String(value):
            return _quoted(value)
        case Name(name):
            return write_name(name)
        case Call("neg", (operand,)):
            return f"-{_operand(operand)}"
        case Call("not", (operand,)):
            return f"not {_operand(operand)}"
        case Call("in", (subject, *options)):
            return f"{_operand(subject)} in [{', '.join(map(write, options))}]"
        case Call("+", terms):
            return " + ".join(write(term) if _is_product(term) else _operand(term) for term in terms)
        case Call(function, arguments) if function in _INFIX:
            return f" {function} ".join(map(_operand, arguments))
        case Call(function, arguments):
            return f"{function}({', '.join(map(write, arguments))})"
    raise ExpressionError("An expression that holds a table's values has no text.")


def _is_product(node: Node) -> bool:
    return isinstance(node, Call) and node.function in ("*", "/")


def _operand(node: Node) -> str:
    is_operation = isinstance(node, Call) and node.function in {*_INFIX, "neg", "not", "in"}
    is_negative = isinstance(node, Number) and node.value < 0
    return f"({write(node)})" if is_operation or is_negative else write(node)


def _quoted(label: str) -> str:
    escaped = label.replace("\\", "\\\\").replace('"', "\\x22").replace("\n", "\\n").replace("\r", "\\r")
    return f'"{escaped}"'
