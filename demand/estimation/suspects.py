"""Cells that hold a number, but probably stand for a missing answer."""

from collections.abc import Iterator

import numpy as np

from demand.estimation.sample import Sample
from survey_data.derivation import as_given, needed

_LOW_CODES = (-9, -98, -99, -998, -999, -9998, -9999, -99999)
_HIGH_CODES = (998, 999, 9998, 9999, 99999, 999999)
_GLANCE = 20_000  # situations that are looked at, in a large sample


def missing_codes(sample: Sample) -> Iterator[str]:
    """Of a usual code in a column that a utility reads, where it lies far from all the other values."""
    situations, model = sample.choices.situations, sample.model
    table, stride = as_given(situations.table), 1 + len(situations) // _GLANCE
    for index, utility in enumerate(model.utilities.values()):
        read = needed(table.derivation, [name for name in utility.names if name not in model.taste_names])[1]
        rows = situations.rows[index, ::stride][sample.utilities.available[index, ::stride]]
        for name in filter(table.has, read if len(rows) else ()):
            values = table.numbers_or_nan(name)[rows]
            for code in (np.fmin.reduce(values), np.fmax.reduce(values)):
                if code not in (*_LOW_CODES, *_HIGH_CODES) or f"{abs(code):g}" in utility.text:
                    continue
                others = values[np.isfinite(values) & (values != code)]
                if len(others) and (others.min() >= 0 if code < 0 else 3 * others.max() < code):
                    yield (
                        f"{table.place(int(rows[np.argmax(values == code)]))}: column {name!r} holds {code:g}, far "
                        "from its other values. If that means a missing answer, leave such rows out with `keep`."
                    )
