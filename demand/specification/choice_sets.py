"""Choice sets whose alternatives have no names, or are a sample of all those that were open.

If a set D was drawn so that it holds the chosen alternative, multinomial logit stays consistent on D alone when each
utility gains log P(D | j), the probability of drawing D had j been chosen (McFadden, 1978). Up to a constant, that is

    log(k_j / q_j)    for draws with replacement, with probability q_j, where j came up k_j times counting the choice;
    -log(q_j)         where each alternative is taken or left independently, with probability q_j.
"""

import numpy as np

from demand.errors import ModelError
from demand.specification.model import Specification
from demand.specification.placeholders import fill, fill_name
from survey_data import Table
from survey_data.arrays import Bools, Floats
from survey_data.expressions import Expression
from survey_data.situations import Situations


def check_layout(model: Specification, situations: Situations) -> None:
    """Raise `ModelError` unless the table says as much of its alternatives as the model needs to know."""
    if model.unlabelled and not situations.layout.is_unlabelled:
        raise ModelError(
            "The model lists no alternatives, so it reads only a long table with `situation` and no `alternative`. "
            "Give it one, or list the `alternatives`."
        )
    if situations.layout.is_unlabelled:
        kinds = {(alternative.utility, alternative.available) for alternative in model.alternatives.values()}
        if len(kinds) > 1 or not model.kernel.has_iia or model.mixture.segmentation.captive_alternatives():
            raise ModelError(
                "The model tells its alternatives apart, so a long table needs both `situation` and `alternative`. "
                "Name the column of each row's alternative."
            )


def sampling_correction(model: Specification, situations: Situations, alternative: int, available: Bools) -> Floats:
    """What one alternative's utility gains in each situation, for having been sampled."""
    if not model.kernel.has_iia or model.mixture.has_unobserved_tastes:
        raise ModelError(
            f"The correction for sampled alternatives holds for multinomial logit, and not for {model.name}. Fit that "
            "to the full choice sets, or use observed segments at most."
        )
    layout = situations.layout
    table = situations.rows_of(alternative, available)
    name = list(model.alternatives)[alternative]
    code = situations.codes[name]

    def read(text: str, key: str, table: Table) -> Floats:
        column = fill_name(text, name, code)
        return Expression.or_column(column if table.has(column) else fill(text, name, code), key, table).evaluate(table)

    probability = read(str(layout.sampling_probability), "`sampling_probability`", table)
    if (invalid := (probability <= 0) | (probability > 1)).any():
        raise table.error(invalid, f"`sampling_probability` is {probability[invalid][0]:g}. It lies above 0, up to 1")
    times = read(layout.times_drawn or "1", "`times_drawn`", table)
    if (invalid := (times < 1) | (times != times.round())).any():
        cause = f"`times_drawn` is {times[invalid][0]:g}. Give a whole number from 1; the choice counts as a draw"
        raise table.error(invalid, cause)
    correction = np.zeros(len(situations))
    correction[available] = np.log(times / probability)
    return correction
