"""Short ways to write a model, and their expansion to longhand: each alternative's whole utility, and every parameter.

A model is expanded once, when it is made. Nothing else sees the shorthand, and a saved model holds none.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from demand.errors import ModelError
from demand.specification.kernel import Members
from demand.specification.model import Alternative, allocations
from demand.specification.parameters import Parameter
from demand.specification.placeholders import fill, fill_name, has_placeholder
from demand.specification.subdivision import check_name_is_free, inherit, piecewise_expanded
from survey_data.errors import LISTS, expect, listing, suggestion
from survey_data.expressions import Expression
from survey_data.expressions.parser import MAX_LENGTH
from survey_data.expressions.writing import write, write_name

# A label in quotes, which is left alone; a name in backticks; or a word that is not a function.
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|`(?P<backticked>[^`]+)`|(?<![\w.])(?P<word>[^\W\d]\w*)\b(?!\s*\()""")


@dataclass(frozen=True)
class Shorthand:
    """The arguments of `ChoiceModel` that only save writing. It documents them."""

    utility: str | None
    available: str | None
    terms: Mapping[str, str]
    constants: str | bool
    prefix: str | Sequence[str]

    def __post_init__(self) -> None:
        expect(self.utility, str | None, "utility", '"b_time * time_{alt}"')
        expect(self.available, str | None, "available", '"has_{alt}"')
        expect(self.terms, Mapping, "terms", '{"time": "ride_{alt} + b_wait * wait_{alt}"}')
        expect(self.constants, str | bool, "constants", '"car", the alternative that has none')
        expect(self.prefix, str | LISTS, "prefix", '"b_"')
        if not all(isinstance(prefix, str) and prefix for prefix in self._prefixes):
            raise ModelError('`prefix` is what the names of parameters start with. Give some text, such as "b_".')

    @property
    def _prefixes(self) -> tuple[str, ...]:
        return (self.prefix,) if isinstance(self.prefix, str) else tuple(self.prefix)

    def expand(
        self,
        alternatives: Mapping[str, Alternative],
        parameters: Mapping[str, Parameter],
        nests: Mapping[str, Members],
        implied: Collection[str],
    ) -> tuple[dict[str, Alternative], dict[str, Parameter]]:
        """The longhand alternatives and parameters. The `implied` parameters are those that the mixture declares."""
        constants = self._constants(alternatives)
        terms = _Terms(self.terms)
        written = {
            name: self._written_out(name, alternative, constants.get(name), terms)
            for name, alternative in alternatives.items()
        }
        if unused := [name for name in self.terms if name not in terms.used]:
            raise ModelError(f"The term {unused[0]!r} is defined, but nothing uses it. Use it or remove it.")

        utilities = {
            name: Expression(str(alternative.utility), f"the utility of {name!r}")
            for name, alternative in written.items()
        }
        used = dict.fromkeys(name for utility in utilities.values() for name in utility.names)
        declared = dict.fromkeys(constants.values(), Parameter()) | _for_each_alternative(parameters, written, used)
        if clashes := [name for name in self.terms if name in declared]:
            raise ModelError(f"{clashes[0]!r} is both a term and a parameter. Rename one.")
        if self._prefixes:
            in_allocations = [name for share in allocations(nests) for name in share.names]
            found = [name for name in (*used, *in_allocations) if name.startswith(self._prefixes)]
            if not found:
                raise ModelError(f"No name in the utilities starts with {listing(self._prefixes)}. Check `prefix`.")
            declared |= {name: Parameter() for name in found if name not in declared and name not in implied}

        pieces: dict[str, list[str]] = {}
        for name, utility in utilities.items():
            tree = piecewise_expanded(utility, declared, pieces)
            if tree != utility.tree:
                written[name] = replace(written[name], utility=write(tree))
        expressions = [*utilities.values(), *allocations(nests)]
        for stem, slopes in pieces.items():
            for number, slope in enumerate(slopes, 1):
                check_name_is_free(slope, f"slope {number} of piecewise({stem}, ...)", stem, expressions)
        return written, inherit(declared, pieces, [str(alternative.utility) for alternative in written.values()])

    def _constants(self, alternatives: Collection[str]) -> dict[str, str]:
        """The name of each alternative's constant."""
        if self.constants is False:
            return {}
        base = next(iter(alternatives), "") if self.constants is True else str(self.constants)
        if base not in alternatives:
            raise ModelError(
                f"`constants` names the alternative that has none, and {base!r} is not an alternative. "
                f"{suggestion(base, alternatives)}"
            )
        return {name: f"asc_{name}" for name in alternatives if name != base}

    def _written_out(self, name: str, alternative: Alternative, constant: str | None, terms: "_Terms") -> Alternative:
        """The constant, the common utility and the alternative's own are added. Both availabilities must hold."""
        code = name if alternative.code is None else alternative.code
        role = f"the utility of {name!r}"
        given = [text for text in (self.utility, alternative.utility) if text is not None]
        parts = [terms.written_out(str(text), name, code) for text in given]
        if constant:
            if any(constant in Expression(part, role).names for part in parts):
                raise ModelError(f"`constants` adds {constant!r} to {role}, which has it already. Remove it there.")
            parts.insert(0, write_name(constant))
        if len(parts) > 1:
            parts = [_as_summand(part, role) for part in parts if part.strip() != "0"]
        conditions = [
            terms.written_out(str(text), name, code)
            for text in (self.available, alternative.available)
            if text is not None
        ]
        if len(conditions) > 1:
            conditions = [f"({condition})" for condition in conditions]
        available = " and ".join(conditions) if conditions else None
        return replace(alternative, utility=" + ".join(parts) if parts else "0", available=available)


class _Terms:
    """Writes named terms into expressions, and notes which were `used`."""

    def __init__(self, terms: Mapping[str, str]) -> None:
        self._terms = terms
        self.used: set[str] = set()

    def written_out(self, text: str, alternative: str, code: object, within: tuple[str, ...] = ()) -> str:
        """One alternative's version of the text. `within` lists the terms that are being written out already."""

        def definition(token: re.Match[str]) -> str:
            name = token["backticked"] or token["word"]
            if name not in self._terms:
                return token[0]
            if name in within:
                circle = " uses ".join(map(repr, (*within[within.index(name) :], name)))
                raise ModelError(f"The term {circle}, in a circle. A term cannot share a column's name; rename it.")
            self.used.add(name)
            inner = self.written_out(str(self._terms[name]), alternative, code, (*within, name))
            Expression(inner, f"the term {name!r}")  # so that a slip is reported where it was made
            return f"({inner})"

        written = fill(text, alternative, code)
        if not self._terms:
            return written
        written = _TOKEN.sub(definition, written)
        if len(written) > MAX_LENGTH:
            raise ModelError(
                f"With its terms written out, an expression of {alternative!r} passes the limit of {MAX_LENGTH:,} "
                "characters. Define the parts that hold no parameter as columns."
            )
        return written


def _as_summand(text: str, role: str) -> str:
    """In brackets if it is a test, which binds less tightly than a sum."""
    function = getattr(Expression(text, role).tree, "function", None)
    return f"({text})" if function in {"==", "!=", "<", "<=", ">", ">=", "in", "not", "and", "or"} else text


def _for_each_alternative(
    parameters: Mapping[str, Parameter], alternatives: Mapping[str, Alternative], used: Collection[str]
) -> dict[str, Parameter]:
    """``b_{alt}`` declares those of its versions that a utility uses. One that is listed itself keeps its settings."""
    declared = {}
    for name, parameter in parameters.items():
        if not has_placeholder(name):
            declared[name] = parameter
            continue
        versions = [
            fill_name(name, label, label if alternative.code is None else alternative.code)
            for label, alternative in alternatives.items()
        ]
        in_use = [version for version in versions if version in used]
        if not in_use:
            raise ModelError(f"The parameter {name!r} is declared, but no utility uses it. Use it or remove it.")
        declared |= {version: parameters.get(version, parameter) for version in in_use}
    return declared
