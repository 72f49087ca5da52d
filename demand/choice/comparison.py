"""Comparing fitted choice models."""

import warnings
from collections.abc import Iterable, Mapping

from demand.analysis.comparison import Comparison, on_other_choices
from demand.choice.model import ChoiceFit, ChoiceModel, Engine
from demand.errors import ModelError, ModelWarning
from survey_data import Survey
from survey_data.errors import expect, listing


def compare(fits: Mapping[str, ChoiceFit]) -> Comparison:
    """Put named fits in one table. It warns if they were fitted to different choices.

    Args:
        fits: Each fit, by the heading of its column.

    Returns:
        The `estimates`, robust `errors` and `statistics`, and all three as a `table` of text that ``to_markdown()``
        and ``to_latex()`` write.

    Raises:
        ModelError: There is no fit, or one of them is not a fitted choice model.
    """
    expect(fits, Mapping, "fits", '{"plain": one, "nested": other}')
    if not fits:
        raise ModelError("Only fitted choice models can be compared.")
    if unfitted := [name for name, fit in fits.items() if not isinstance(fit, ChoiceFit)]:
        raise ModelError(f"Only fitted choice models can be compared, which {listing(unfitted)} is not.")
    if others := on_other_choices(fits):
        first = next(iter(fits))
        message = f"The choices of {listing(others)} differ from those of {first!r}; do not compare their likelihoods."
        warnings.warn(message, ModelWarning, stacklevel=2)
    return Comparison.of(fits)


def fit_class_counts(
    model: ChoiceModel, survey: Survey, counts: Iterable[int], *, engine: Engine = "modeshift"
) -> dict[int, ChoiceFit]:
    """Fit a latent-class model with each of several numbers of classes, to choose among them by BIC.

    No warning is issued. Each fit keeps its own in its `warnings`.

    Args:
        model: A model whose `segments` are `LatentClasses`. Its own number of classes is ignored.
        survey: The observed choices.
        counts: The numbers of classes, up to 50. A count of 1 is the model in which everyone is alike.
        engine: "modeshift" or "biogeme", as for `ChoiceModel.fit`.

    Returns:
        Each fit, by its number of classes.

    Raises:
        ModelError: The model has no latent classes, or a count is out of range.
        InputError: The model cannot be fitted to the survey, as for `ChoiceModel.fit`.
    """
    fits = {}
    for count in counts:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            fits[count] = model.with_class_count(count).fit(survey, engine=engine)
    return fits
