"""A model as a Biogeme script, with the table that the script reads.

The parts of each utility that depend only on data are worked out beforehand, so any layout and any expression
carries over. Where a person keeps one class or one draw, the table has a row for each person, with the columns of
each of their choices numbered. Otherwise it has a row for each choice.

`frame.txt` holds the script's fixed text. The kernel supplies the function ``log_probability``, and the mixture the
function ``log_likelihood``.
"""

import io
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from importlib import resources

import numpy as np
import pandas as pd

from demand.errors import ModelError
from demand.estimation.finite_mixture import MembershipData
from demand.estimation.sample import Sample
from demand.specification.kernel import Leaf, Nest
from demand.specification.membership import Membership
from demand.specification.panel import Panel
from demand.specification.random_coefficients import draw_name
from survey_data.arrays import Floats
from survey_data.expressions.tree import Call, Name, Node, Number, Values

SCRIPT = "biogeme_model.py"
_INFIX = ("+", "*", "/", "==", "!=", "<", "<=", ">", ">=")
_FUNCTIONS = {"exp": "exp", "log": "log", "boxcox": "box_cox", "min": "least", "max": "greatest", "abs": "magnitude"}


def check_has_script(sample: Sample) -> None:
    """Raise `ModelError` for a model that cannot be written for Biogeme."""
    if sample.model.mixture.has_indicators:
        raise ModelError("A model with `attitudes` cannot be written for Biogeme. Use the default engine alone.")
    if sample.model.mixture.random.within:
        raise ModelError(
            "A model with `within` cannot be written for Biogeme, whose draws have one level: respondents or choices. "
            "Use the default engine alone."
        )


def script_files(sample: Sample, starts: Mapping[str, float]) -> dict[str, str | bytes]:
    """By file name: the script, its table and, if any coefficient is random, its draws."""
    check_has_script(sample)
    writer = _Writer(sample)
    body = "\n".join(writer.lines(starts))
    frame = resources.files("demand.biogeme").joinpath("frame.txt").read_text(encoding="utf-8")
    files: dict[str, str | bytes] = {SCRIPT: frame.replace("MODEL_GOES_HERE", body), "biogeme_data.csv": writer.table()}
    if writer.draw_count:
        files["biogeme_draws.npy"] = writer.draws_file()
    return files


class _Writer:
    """Writes the script's lines, and gathers on the way the columns that they read."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._model = sample.model
        self._mixing = sample.model.mixture.random
        self._segmentation = sample.model.mixture.segmentation
        self.draw_count = self._mixing.draws if self._mixing.coefficients else 0
        self._rows = sample.panel if self._model.mixture.has_unobserved_tastes else Panel.of(np.arange(len(sample)))
        self._row_columns = {"weight": self._rows.first_by_person(sample.choices.weights)}
        self._choice_columns: dict[str, Floats] = {"choice": sample.choices.chosen.astype(float)}
        for index, available in enumerate(sample.utilities.available):
            self._choice_columns[f"available{index}"] = available.astype(float)

    def lines(self, starts: Mapping[str, float]) -> Iterator[str]:
        """The part of the script that states the model."""
        yield f"ALTERNATIVES = {list(self._model.alternatives)!r}"
        yield f"CHOICES = {int(self._rows.counts.max())}  # in each row of the table"
        yield f"DRAWS = {self.draw_count}"
        yield "BETAS = {"
        for name, parameter in self._model.all_parameters.items():
            status = int(parameter.fixed is not None)
            yield f"    {name!r}: Beta({name!r}, {starts[name]!r}, {parameter.lower!r}, {parameter.upper!r}, {status}),"
        yield "}"
        yield _function(
            "log_probability(b, x, available)",
            "Of one choice. b holds tastes, and x reads a column.",
            self._kernel_lines(),
        )
        yield _function("log_likelihood()", "Of one row of the table.", self._mixture_lines())

    def table(self) -> str:
        """The data as CSV. Ask for it after the `lines`."""
        counts = self._rows.counts
        columns = dict(self._row_columns)
        for turn in range(counts.max()):  # those with fewer choices repeat their last, which then counts for nothing
            situations = self._rows.order[self._rows.starts + np.minimum(turn, counts - 1)]
            for name, values in self._choice_columns.items():
                columns[f"{name}_{turn}"] = values[situations].astype(float)
            columns[f"counts_{turn}"] = (turn < counts).astype(float)
        return pd.DataFrame(columns).to_csv(index=False)

    def draws_file(self) -> bytes:
        """The draws that our own fit uses, in numpy's format: coefficients by people by draws."""
        draws = next(self._mixing.standard_draws([len(self._rows) * self.draw_count]))
        buffer = io.BytesIO()
        np.save(buffer, np.array(list(draws.values())).reshape(len(draws), -1, self.draw_count), allow_pickle=False)
        return buffer.getvalue()

    # The kernel

    def _kernel_lines(self) -> Iterator[str]:
        kernel = self._model.kernel
        yield "utility = {"
        for index, (name, utility) in enumerate(self._model.utilities.items()):
            node = self._sample.utilities.one_per_alternative[index]
            if kernel.leaves[kernel.first_leaves[index]].allocation:
                node = _without_log_allocation(node)
            yield f"    # {name!r}: {utility.text!r}"
            yield f"    {index}: {self._code(node)},"
        yield "}"
        if not kernel.lambdas:
            yield "return loglogit(utility, available, x('choice'))"
            return
        allocations = [self._allocation_code(leaf) for leaf in kernel.leaves]
        yield "# A nest is its lambda and its members; an alternative is its number and its allocation."
        yield f"tree = {self._members_code(kernel.nests[-1], allocations)}"
        yield f"return {self._tree_function()}(tree, utility, available, x('choice'))"

    def _allocation_code(self, leaf: Leaf) -> str:
        if leaf.allocation is None:
            return "Numeric(1.0)"
        return self._code(leaf.allocation.bind(self._sample.situations.shared, self._model.taste_names))

    def _members_code(self, nest: Nest, allocations: list[str]) -> str:
        kernel = self._model.kernel
        members = []
        for child in nest.children:
            if child < len(kernel.leaves):
                members.append(f"({kernel.leaves[child].alternative}, {allocations[child]})")
            else:
                inner = kernel.nests[child - len(kernel.leaves)]
                members.append(f"(b[{inner.parameter!r}], {self._members_code(inner, allocations)})")
        return f"[{', '.join(members)}]"

    def _tree_function(self) -> str:
        """Biogeme's own functions take one level of nests, each of which always offers something."""
        kernel = self._model.kernel
        can_be_empty = any((count == 0).any() for count in kernel.members_available(self._sample.utilities.available))
        if can_be_empty or kernel.inner_lambdas or self._segmentation.captive_alternatives():
            return "any_tree"
        return "cross_nested" if kernel.allocations else "nested"

    # The mixture

    def _mixture_lines(self) -> Iterator[str]:
        """Each segment's log probability of a row's choices, averaged over any draws; then those over the segments."""
        if self.draw_count:
            yield from self._draw_lines()
        runs = [self._run_code(label) for label in self._segmentation.labels()]
        if membership := self._segmentation.membership:
            yield from self._membership_lines(membership, runs)
        elif len(runs) > 1:
            segment = self._segmentation.segment_of(self._sample.situations)
            self._row_columns["segment"] = self._rows.first_by_person(segment.astype(float))
            terms = [f"(Variable('segment') == {index}) * {run}" for index, run in enumerate(runs)]
            yield f"return MultipleSum([{', '.join(terms)}])"
        else:
            yield f"return {runs[0]}"

    def _draw_lines(self) -> Iterator[str]:
        yield "def drawn(b):"
        yield "    b = dict(b)"
        for index, name in enumerate(self._mixing.coefficients):
            yield f"    b[{draw_name(name)!r}] = Draws('z{index}', 'GIVEN{index}')"
        entries = [f"{name!r}: {self._code(node)}" for name, node in self._mixing.coefficients.items()]
        yield "    return b | {" + ", ".join(entries) + "}"
        yield ""

    def _run_code(self, label: str) -> str:
        """The log probability of a row's choices, for someone in one segment."""
        names = self._model.segment_names.get(label)
        arguments = f"renamed({names.separate!r})" if names and names.separate else "BETAS"
        if self.draw_count:
            arguments = f"drawn({arguments})"
        captive = self._segmentation.captive_alternatives()
        if label in captive:
            arguments += f", captive_to={list(self._model.alternatives).index(captive[label])}"
        run = f"run_of_choices({arguments})"
        return f"log(MonteCarlo(exp({run})))" if self.draw_count else run

    def _membership_lines(self, membership: Membership, runs: list[str]) -> Iterator[str]:
        data = MembershipData.read(self._sample, membership)
        self._row_columns |= {f"trait{index}": row for index, row in enumerate(data.design)}
        self._row_columns |= {f"possible{index}": row.astype(float) for index, row in enumerate(data.possible)}
        yield "odds, runs = [], []"
        for label, run in zip(membership.labels, runs, strict=True):
            if label == membership.labels[-1]:
                yield "odds.append(Numeric(1.0))"
            else:
                names = membership.parameters_of(label)
                terms = [f"BETAS[{name!r}] * Variable('trait{index}')" for index, name in enumerate(names)]
                yield f"odds.append(exp({' + '.join(terms)}))"
            yield f"runs.append({run})"
        yield "joint = [Variable(f'possible{n}') * odds[n] * exp(runs[n]) for n in range(len(odds))]"
        yield "return log(MultipleSum(joint) / MultipleSum(odds))"

    # Expressions

    def _code(self, node: Node) -> str:
        """An expression in Biogeme's terms. Any part that has been worked out for each row becomes a column."""
        match node:
            case Number(value):
                return f"Numeric({value!r})"
            case Name(name):
                return f"b[{name!r}]"
            case Values(values):
                name = f"x{len(self._choice_columns)}"
                self._choice_columns[name] = values
                return f"x({name!r})"
            case Call("neg", (argument,)):
                return f"(-{self._code(argument)})"
            case Call("sqrt", (argument,)):
                return f"({self._code(argument)} ** 0.5)"
            case Call("**", (base, Number(power))):
                return f"({self._code(base)} ** {power!r})"
            case Call("**", (base, exponent)):
                return f"({self._code(base)} ** {self._code(exponent)})"
            case Call("where", (test, yes, no)):
                return f"Elem({{1: {self._code(yes)}, 0: {self._code(no)}}}, {self._code(test)} != 0)"
            case Call(function, arguments) if function in _INFIX:
                return "(" + f" {function} ".join(map(self._code, arguments)) + ")"
            case Call(function, arguments) if function in _FUNCTIONS:
                return f"{_FUNCTIONS[function]}({', '.join(map(self._code, arguments))})"
        what = node.function if isinstance(node, Call) else "text"
        raise ModelError(
            f"Biogeme cannot apply {what!r} to a parameter. Rewrite the utility, or use the default engine."
        )


def _function(signature: str, docstring: str, body: Iterable[str]) -> str:
    return f"\n\ndef {signature}:\n" + textwrap.indent("\n".join([f'"""{docstring}"""', *body]), "    ")


def _without_log_allocation(leaf_value: Node) -> Node:
    """A leaf's value is its utility plus the log of its allocation, or that log alone if the utility is 0."""
    if isinstance(leaf_value, Call) and leaf_value.function == "+":
        return Call("+", leaf_value.arguments[:-1])
    return Number(0.0)
