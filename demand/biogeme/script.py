"""A model as a Biogeme script, with the table that the script reads.

The parts of each utility that depend only on data are worked out beforehand, so any layout and any expression
carries over. Where a person keeps one class or one draw, the table has a row for each person, with the columns of
each of their choices numbered.
"""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import resources

import numpy as np
import pandas as pd

from demand.errors import ModelError
from demand.estimation.mixture import mixture_for
from demand.estimation.sample import People, Sample
from demand.estimation.simulation import people_in_draw_order
from demand.families.mixed import draw_name
from demand.families.segments import CaptiveSegments, LatentClasses, ObservedSegments
from survey_data.arrays import Floats
from survey_data.expressions.tree import Call, Name, Node, Number, Values

SCRIPT = "biogeme_model.py"
_INFIX = ("+", "*", "/", "==", "!=", "<", "<=", ">", ">=")
_FUNCTIONS = {"exp": "exp", "log": "log", "boxcox": "box_cox", "min": "least", "max": "greatest", "abs": "magnitude"}


def script_files(sample: Sample, starts: Mapping[str, float]) -> dict[str, str | bytes]:
    """By file name: the script, its table and, for mixed logit, its draws."""
    writer = _Writer(sample)
    body = "\n".join(writer.lines(starts))
    frame = resources.files("demand.biogeme").joinpath("frame.txt").read_text(encoding="utf-8")
    files: dict[str, str | bytes] = {SCRIPT: frame.replace("MODEL_GOES_HERE", body), "biogeme_data.csv": writer.table()}
    if mixing := sample.model.random:
        draws = next(mixing.standard_draws([len(writer.people) * mixing.draws]))
        buffer = io.BytesIO()
        np.save(buffer, np.array(list(draws.values())).reshape(len(draws), -1, mixing.draws), allow_pickle=False)
        files["biogeme_draws.npy"] = buffer.getvalue()
    return files


@dataclass
class _Writer:
    sample: Sample
    per_choice: dict[str, Floats] = field(default_factory=dict)
    per_person: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        model, every = self.sample.model, np.arange(len(self.sample.utilities))
        self.people = People(every, every, every)
        if model.random:
            self.people = people_in_draw_order(model.random, self.sample)
        elif isinstance(model.segments, LatentClasses | CaptiveSegments):
            self.people = self.sample.people()

    def table(self) -> str:
        people = self.people
        counts = np.diff(people.firsts, append=len(people.order))
        columns = dict(self.per_person)
        for turn in range(counts.max()):  # those with fewer choices repeat their last, which then counts for nothing
            rows = people.order[people.firsts + np.minimum(turn, counts - 1)]
            columns |= {f"{name}_{turn}": values[rows] * 1.0 for name, values in self.per_choice.items()}
            columns[f"counts_{turn}"] = (turn < counts) * 1.0
        return pd.DataFrame(columns).to_csv(index=False)

    def lines(self, starts: Mapping[str, float]) -> Iterator[str]:
        sample, model = self.sample, self.sample.model
        self.per_person["weight"] = self.people.pick(sample.choices.weights)
        self.per_choice["choice"] = sample.choices.chosen * 1.0
        self.per_choice |= {f"available{index}": row * 1.0 for index, row in enumerate(sample.utilities.available)}
        yield f"ALTERNATIVES = {list(model.alternatives)!r}"
        yield (
            f"CHOICES = {int(np.diff(self.people.firsts, append=len(self.people.order)).max())}  # in each row of the "
            "table"
        )
        yield f"DRAWS = {model.random.draws if model.random else 0}"
        yield "BETAS = {"
        for name, p in model.all_parameters.items():
            yield (
                f"    {name!r}: Beta({name!r}, {starts[name]!r}, {p.lower!r}, {p.upper!r}, {int(p.fixed is not None)}),"
            )
        yield "}\n\n\ndef log_probability(b, x, available):"
        yield '    """Of one choice. b holds tastes, and x reads a column."""'
        yield from (f"    {line}" for line in self._kernel())
        yield '\n\ndef log_likelihood():\n    """Of one row of the table."""'
        yield from (f"    {line}" for line in self._family())

    def _kernel(self) -> Iterator[str]:
        model, tree, utilities = self.sample.model, self.sample.model.tree, self.sample.utilities
        leaves = len(tree.leaves)
        allocated = any(leaf.allocation for leaf in tree.leaves)
        yield "utility = {"
        for leaf, node in zip(tree.leaves, utilities.expressions, strict=True):
            if allocated and leaf.allocation and isinstance(node, Call):  # its last term is the log of the allocation
                node = Call("+", node.arguments[:-1]) if node.function == "+" else Number(0.0)
            if leaf is next(other for other in tree.leaves if other.alternative == leaf.alternative):
                name = list(model.alternatives)[leaf.alternative]
                yield f"    # {name!r}: {model.utilities[name].text!r}"
                yield f"    {leaf.alternative}: {self._code(node)},"
        yield "}"
        if tree.flat:
            yield "return loglogit(utility, available, x('choice'))"
            return
        shared = self.sample.choices.situations.shared
        shares = [
            self._code(f.allocation.bind(shared, model.taste_names)) if f.allocation else "Numeric(1.0)"
            for f in tree.leaves
        ]

        def members(children: tuple[int, ...]) -> str:
            parts = [
                f"({tree.leaves[c].alternative}, {shares[c]})" if c < leaves else nest(c - leaves) for c in children
            ]
            return f"[{', '.join(parts)}]"

        def nest(index: int) -> str:
            return f"(b[{tree.nests[index].parameter!r}], {members(tree.nests[index].children)})"

        yield "# A nest is its lambda and its members; an alternative is its number and its allocation."
        yield f"tree = {members(tree.nests[-1].children)}"
        never_empty = all(utilities.available[sorted(own.alternatives)].any(axis=0).all() for own in tree.nests)
        built_in = never_empty and not tree.parent_lambda and not isinstance(model.segments, CaptiveSegments)
        function = "any_tree" if not built_in else "cross_nested" if allocated else "nested"
        yield f"return {function}(tree, utility, available, x('choice'))"

    def _family(self) -> Iterator[str]:
        model, family = self.sample.model, self.sample.model.family
        variants = family.variants(model.base_parameters)
        tastes = {label: f"renamed({variant.names!r})" for label, variant in variants.items()}
        if model.random:
            yield "b = dict(BETAS)"
            yield "\n    ".join(
                f"b[{draw_name(n)!r}] = Draws('z{i}', 'GIVEN{i}')" for i, n in enumerate(model.random.distributions)
            )
            yield (
                "drawn = {"
                + ", ".join(f"{n!r}: {self._code(node)}" for n, node in model.random.coefficients.items())
                + "}"
            )
            yield "return log(MonteCarlo(exp(run_of_choices(b | drawn))))"
        elif isinstance(family, ObservedSegments):
            self.per_person["segment"] = family.segment_of(self.sample.choices.situations) * 1.0
            terms = (f"(Variable('segment') == {n}) * run_of_choices({own})" for n, own in enumerate(tastes.values()))
            yield f"return MultipleSum([{', '.join(terms)}])"
        elif isinstance(family, LatentClasses | CaptiveSegments):
            mixture, captivity = mixture_for(family, self.sample), family.captivity(model)
            self.per_person |= {f"trait{index}": row for index, row in enumerate(mixture.design)}
            self.per_person |= {f"possible{index}": row * 1.0 for index, row in enumerate(mixture.possible)}
            yield "odds, runs = [], []"
            for label in family.labels():
                terms = (
                    f"BETAS[{f'{label}_{t}'!r}] * Variable('trait{n}')" for n, t in enumerate(mixture.membership.terms)
                )
                odds = "Numeric(1.0)" if label == family.labels()[-1] else f"exp({' + '.join(terms)})"
                yield f"odds.append({odds})"
                yield f"runs.append(run_of_choices({tastes.get(label, 'BETAS')}, captive_to={captivity.get(label)!r}))"
            yield "joint = [Variable(f'possible{n}') * odds[n] * exp(runs[n]) for n in range(len(odds))]"
            yield "return log(MultipleSum(joint) / MultipleSum(odds))"
        else:
            yield "return run_of_choices(BETAS)"

    def _code(self, node: Node) -> str:
        match node:
            case Number(value):
                return f"Numeric({value!r})"
            case Name(name):
                return f"b[{name!r}]"
            case Values(values):
                name = f"x{len(self.per_choice)}"
                self.per_choice[name] = values
                return f"x({name!r})"
            case Call("neg", (argument,)):
                return f"(-{self._code(argument)})"
            case Call("sqrt", (argument,)):
                return f"({self._code(argument)} ** 0.5)"
            case Call("**", (base, power)):
                return (
                    f"({self._code(base)} ** {repr(power.value) if isinstance(power, Number) else self._code(power)})"
                )
            case Call("where", (test, yes, no)):
                return f"Elem({{1: {self._code(yes)}, 0: {self._code(no)}}}, {self._code(test)} != 0)"
            case Call(function, arguments) if function in _INFIX:
                return f"({f' {function} '.join(map(self._code, arguments)) or 'Numeric(0.0)'})"
            case Call(function, arguments) if function in _FUNCTIONS:
                return f"{_FUNCTIONS[function]}({', '.join(map(self._code, arguments))})"
        what = node.function if isinstance(node, Call) else "text"
        raise ModelError(
            f"Biogeme cannot apply {what!r} to a parameter. Rewrite the utility, or use the default engine."
        )
