"""Warnings of cells that hold a number, but probably stand for a missing answer."""

from collections.abc import Iterator

import numpy as np

from demand.estimation.sample import Sample
from survey_data.arrays import Floats
from survey_data.derivation import as_given, required_steps

_USUAL_CODES = (-9, -98, -99, -998, -999, -9998, -9999, -99999, 998, 999, 9998, 9999, 99999, 999999)
_HIGH_CODE_RATIO = 3  # a positive code is suspect if it is more than this many times every other value
_SUBSAMPLE = 20_000  # situations that are looked at, in a large sample


def missing_codes(sample: Sample) -> Iterator[str]:
    """A warning for each usual code in a column that a utility reads, where it lies far from all the other values."""
    model = sample.model
    table = as_given(sample.situations.table)
    stride = 1 + len(sample) // _SUBSAMPLE
    for index, utility in enumerate(model.utilities.values()):
        rows = sample.situations.rows[index, ::stride][sample.utilities.available[index, ::stride]]
        if not len(rows):
            continue
        _, columns = required_steps(table.derivation, [name for name in utility.names if name not in model.taste_names])
        for column in filter(table.has, columns):
            values = table.numbers_or_nan(column)[rows]
            for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
                is_handled = f"{abs(extreme):g}" in utility.text
                if extreme in _USUAL_CODES and not is_handled and _is_isolated(extreme, values):
                    place = table.place(int(rows[np.argmax(values == extreme)]))
                    yield (
                        f"{place}: column {column!r} holds {extreme:g}, far from its other values. If that means a "
                        "missing answer, leave such rows out with `keep`."
                    )


def _is_isolated(code: float, values: Floats) -> bool:
    others = values[np.isfinite(values) & (values != code)]
    if not len(others):
        return False
    if code < 0:
        return bool(others.min() >= 0)
    return bool(_HIGH_CODE_RATIO * others.max() < code)
