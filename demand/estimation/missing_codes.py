"""Warnings of cells that hold a number, but probably stand for a missing answer."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from demand.estimation.sample import Sample
from survey_data import Table
from survey_data.arrays import Floats, Ints
from survey_data.derivation import as_given, required_steps
from survey_data.expressions import Expression
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, Node, String, names, walk

# Any value is suspect if its gap from the rest is this many times their range. Where the rest are a few levels, as in a
# stated-choice design, a distant level is more often meant.
_GAP_RATIO = 3
_GAP_RATIO_AMONG_LEVELS = 10
_FEW_LEVELS = 8
_MOST_CODES = 3  # at each end of a column, as for "refused", "not known" and "not asked"

# These are suspect on less evidence.
_NEGATIVE_CODES = (-9, -77, -88, -97, -98, -99, -997, -998, -999, -9998, -9999, -99999)
_HIGH_CODES = (997, 998, 999, 9997, 9998, 9999, 99999, 999999)
_SMALL_CODES = (-1, -2, -3, -7, -8, 9, 77, 88, 97, 98, 99)  # which are also ordinary numbers
_HIGH_CODE_RATIO = 3  # a positive code is suspect if it is more than this many times every other value

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "in")
_SUBSAMPLE = 20_000  # rows that are looked at, besides the extremes, in a large sample


def missing_codes(sample: Sample) -> Iterator[str]:
    """A warning for each value far from the rest of a column that the model reads, unless the model sets it apart."""
    table = as_given(sample.situations.table)
    warned = set()
    for expression, rows in _readers(sample):
        wanted = [name for name in expression.names if name not in sample.model.taste_names]
        steps, columns = required_steps(table.derivation, wanted)
        trees = [expression.tree, *(Expression(text).tree for _, text in steps.definitions)]
        defined = {name for name, _ in steps.definitions if name not in table.originals}
        is_explained = False
        # The columns of the file come first, so that a code is reported where it is, and not in all that follows.
        for column in sorted(filter(table.has, columns), key=defined.__contains__):
            if not len(rows) or sample.model.category_of(column) or (is_explained and column in defined):
                continue
            values = table.numbers_or_nan(column)[rows]
            distinct = _distinct(values)
            codes = _isolated(distinct)
            is_explained |= bool(codes)
            rest = distinct[~np.isin(distinct, codes)]
            for code in codes:
                if (column, code) not in warned and not _is_set_apart(column, code, rest, trees):
                    warned.add((column, code))
                    yield _warning(table, int(rows[np.argmax(values == code)]), column, code, rest)


def _readers(sample: Sample) -> Iterator[tuple[Expression, Ints]]:
    """Each utility and trait of membership, with the rows of the table that it reads."""
    rows = sample.situations.rows
    utilities = list(sample.model.utilities.values())
    if sample.model.unlabelled:  # all share one utility
        yield utilities[0], rows[sample.utilities.available]
    else:
        for index, utility in enumerate(utilities):
            yield utility, rows[index][sample.utilities.available[index]]
    if membership := sample.model.mixture.segmentation.membership:
        for trait in membership.traits.values():
            yield trait, rows.max(axis=0)


def _warning(table: Table, row: int, column: str, code: float, rest: Floats) -> str:
    return (
        f"{table.place(row)}: column {column!r} holds {code:.10g}, far from its other values ({rest[0]:.6g} to "
        f"{rest[-1]:.6g}). If that means a missing answer, leave such rows out with `keep`."
    )


def _distinct(values: Floats) -> Floats:
    """In rising order."""
    extremes = [np.fmin.reduce(values), np.fmax.reduce(values)]
    distinct = np.unique(np.append(values[:: 1 + len(values) // _SUBSAMPLE], extremes))
    return distinct[np.isfinite(distinct)]


def _isolated(distinct: Floats) -> list[float]:
    """The values at either end that lie far from the rest."""
    rest = distinct
    for low, high in product(range(_MOST_CODES + 1), repeat=2):
        core = distinct[low : max(len(distinct) - high, 0)]
        if not low + high < len(core) < len(rest):
            continue
        gaps = [core[0] - distinct[low - 1] if low else np.inf, distinct[-high] - core[-1] if high else np.inf]
        ratio = _GAP_RATIO if len(core) > _FEW_LEVELS else _GAP_RATIO_AMONG_LEVELS
        is_zero_or_a_price = len(core) == 2 and low == 1 and distinct[0] == 0  # as in 0, 4.50 and 4.75
        if min(gaps) > ratio * (core[-1] - core[0]) and not is_zero_or_a_price:
            rest = core
    rest = _without_high_codes(_without_negative_codes(rest))
    return [float(value) for value in np.setdiff1d(distinct, rest)]


def _without_negative_codes(distinct: Floats) -> Floats:
    negative, rest = distinct[distinct < 0], distinct[distinct >= 0]
    if not len(negative) or not len(rest) or not np.isin(negative, _NEGATIVE_CODES + _SMALL_CODES).all():
        return distinct
    if negative[-1] in _NEGATIVE_CODES:
        return rest
    if len(rest) <= 2:  # as in effects coding
        return distinct
    # A small negative number that carries on a scale, as in -1, 0, 1, 2, is a level of it.
    gap, spacing = rest[0] - negative[-1], np.median(np.diff(rest))
    is_apart = gap >= 2 * spacing or (len(rest) > _FEW_LEVELS and gap != spacing)
    return rest if is_apart else distinct


def _without_high_codes(distinct: Floats) -> Floats:
    for count in range(min(_MOST_CODES, len(distinct) - 1), 0, -1):
        rest, codes = distinct[:-count], distinct[-count:]
        usual = _HIGH_CODES + _SMALL_CODES if len(rest) > 1 else _HIGH_CODES
        if codes[0] > max(_HIGH_CODE_RATIO * rest[-1], 0) and np.isin(codes, usual).all():
            return rest
    return distinct


def _is_set_apart(column: str, code: float, rest: Floats, trees: Sequence[Node]) -> bool:
    """Whether some test on the column, such as ``born > 0``, tells the code from all the other values."""
    for node in (node for tree in trees for node in walk(tree)):
        is_test = isinstance(node, Call) and node.function in _COMPARISONS
        if not is_test or names(node) != (column,) or any(isinstance(part, String) for part in walk(node)):
            continue
        if any(isinstance(part, Call) and part.function == "missing" for part in walk(node)):
            continue
        outcomes = compute(node, {column: np.append(code, rest)})
        if (outcomes[1:] != outcomes[0]).all():
            return True
    return False
