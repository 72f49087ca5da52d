"""How well a model predicts respondents that it has not seen: k-fold cross-validation, grouped by respondent.

Each fold is predicted from a fit to the others. The log loss is -sum_n w_n log P(choice_n) / sum_n w_n. The yardstick
is gradient-boosted trees (Friedman, 2001) on the same columns and folds.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from demand.analysis.sensitivity import shares_by
from demand.errors import IdentificationError, ModelError, ModelWarning
from demand.estimation.derivatives import Derivatives
from demand.estimation.estimate import estimate
from demand.estimation.fitted import FittedModel
from demand.estimation.sample import Sample
from demand.numerics import TINY
from survey_data import Table
from survey_data.arrays import Bools, Floats, Ints

Folds = list[tuple[Ints, Ints]]  # for each, the situations to train on and those to test on

_CALIBRATION_BINS = 10
_THREADED_CHOICES = 100_000  # on a smaller survey, the trees' threads cost more than they save
# Shallow, slow and regularised, so that the trees do not overfit a survey of a few thousand choices.
_TREE_SETTINGS = {
    "learning_rate": 0.06,
    "max_iter": 120,
    "max_depth": 4,
    "min_samples_leaf": 20,
    "l2_regularization": 5.0,
    "early_stopping": False,
}
_UNSEEN_PROBABILITY = 1e-6  # the trees' probability of an alternative that nobody chose in their training folds
_MAX_COMPARED_LEAVES = 6  # the differences between leaves grow with the square of their number
_FEATURE_PARAMETER_VALUE = 0.1  # at which non-linear utilities are differentiated; at 0 a product has no slope


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The result of `ChoiceFit.validate`. Every figure is out of sample, and all but `calibration` are weighted.

    Attributes:
        scores: Log loss (lower is better) and hit rate of the model, of equal shares, and of gradient-boosted trees
            given the same columns. Where the trees do better, the specification leaves that much fit unused.
        confusion: Chosen alternatives (down) against the likeliest ones (across).
        calibration: For each alternative, in tenths of its predictions: the mean prediction and the share observed.
        shares: Observed and predicted shares, overall or by segment.
    """

    scores: pd.DataFrame
    confusion: pd.DataFrame
    calibration: pd.DataFrame
    shares: pd.DataFrame

    def __repr__(self) -> str:
        tables = (self.scores, self.confusion, self.shares)
        return "\n\n".join(table.to_string(float_format="{:.4g}".format) for table in tables)

    def _repr_html_(self) -> str:
        tables = (self.scores, self.confusion, self.shares)
        return "".join(table.to_html(float_format="{:.4g}".format) for table in tables)


def validate(fit: FittedModel, fold_count: int, by: str | None, yardstick: bool, seed: int) -> Validation:
    """See `ChoiceFit.validate`. Each forecast is an array of probabilities, alternatives by situations."""
    from sklearn.metrics import confusion_matrix
    from sklearn.model_selection import GroupKFold

    sample = fit.require_run("Validation").sample
    if sample.survey.is_grouped and not sample.choices.are_shares:  # a row's answers may fall in different folds
        sample = Sample.read(sample.model, sample.survey.expanded(sample.model.codes, "Validation"))
    sample = sample.first_choices
    chosen = sample.choices.chosen
    weights = sample.choices.weights
    available = sample.utilities.available
    clusters = sample.choices.clusters
    person = sample.situations.person if clusters is None else clusters
    if not 2 <= fold_count <= person.max() + 1:
        raise ModelError(f"`folds` is {fold_count}. Give from 2 to the number of respondents, {person.max() + 1:,}.")
    folds = list(GroupKFold(fold_count, shuffle=True, random_state=seed).split(chosen, groups=person))

    predicted = _model_forecast(sample, folds)
    forecasts = {"model": predicted, "equal shares": available / available.sum(axis=0)}
    if yardstick:
        forecasts["gradient boosting"] = _boosted_forecast(sample, folds, seed)

    names = list(fit.model.alternatives)
    observed = chosen == np.arange(len(names))[:, None]
    confusion = confusion_matrix(chosen, predicted.argmax(axis=0), labels=range(len(names)), sample_weight=weights)
    return Validation(
        scores=_scores(sample, forecasts),
        confusion=pd.DataFrame(confusion, pd.Index(names, name="chosen"), names),
        calibration=_calibration(names, observed, predicted, available * sample.choices.counts),
        shares=shares_by(sample.situations, weights, {"observed": observed.astype(float), "predicted": predicted}, by),
    )


def _scores(sample: Sample, forecasts: Mapping[str, Floats]) -> pd.DataFrame:
    chosen = sample.choices.chosen
    weights = sample.choices.weights
    rows = []
    for forecast in forecasts.values():
        of_chosen = forecast[chosen, np.arange(len(chosen))]
        log_loss = -np.average(np.log(np.maximum(of_chosen, TINY)), weights=weights)
        hit_rate = np.average(forecast.argmax(axis=0) == chosen, weights=weights)
        rows.append({"log_loss": log_loss, "hit_rate": hit_rate})
    scores = pd.DataFrame(rows, pd.Index(forecasts, name="forecast"))
    # With equal shares every alternative ties, and the hit rate is that of a guess.
    scores.loc["equal shares", "hit_rate"] = np.average(1 / sample.utilities.available.sum(axis=0), weights=weights)
    return scores


def _calibration(names: list[str], observed: Bools, predicted: Floats, offered: Floats) -> pd.DataFrame:
    """`offered` is how much of an observation each choice is, or 0 where the alternative is unavailable.

    scikit-learn's `calibration_curve` takes no weights, which shares need.
    """
    rows = []
    for name, was_chosen, forecast, counts in zip(names, observed, predicted.clip(0, 1), offered, strict=True):
        if not counts.any():
            continue
        edges = np.percentile(forecast[counts > 0], np.linspace(0, 1, _CALIBRATION_BINS + 1) * 100)
        bins = np.searchsorted(edges[1:-1], forecast)
        sums = (np.bincount(bins, counts * values) for values in (1, forecast, was_chosen))
        rows += [(name, expected / size, chose / size) for size, expected, chose in zip(*sums, strict=True) if size]
    return pd.DataFrame(rows, columns=["alternative", "predicted", "observed"])


def _model_forecast(sample: Sample, folds: Folds) -> Floats:
    survey = sample.survey
    forecast = np.zeros(sample.utilities.available.shape)
    situations = survey.layout.arrange(survey.table, sample.model.codes) if survey.is_grouped else sample.situations
    failures = 0
    for number, (train, test) in enumerate(folds, start=1):
        is_training_row = np.isin(situations.situation_of, sample.choices.source[train])
        training_survey = survey.with_table(survey.table.take(is_training_row))
        try:
            fit = estimate(sample.model, training_survey)
        except IdentificationError as error:
            raise IdentificationError(f"Without fold {number} of the validation: {error}", error.parameters) from None
        if not fit.estimation.converged:
            failures += 1
        forecast[:, test] = fit.probabilities(sample.situations)[:, test]
    if failures:
        message = f"The fit did not converge for {failures} of {len(folds)} folds, so validation may understate it."
        warnings.warn(message, ModelWarning, stacklevel=4)
    return forecast


def _boosted_forecast(sample: Sample, folds: Folds, seed: int) -> Floats:
    from sklearn.ensemble import HistGradientBoostingClassifier
    from threadpoolctl import threadpool_limits

    features = _features(sample)
    available = sample.utilities.available
    forecast = np.full(available.shape, _UNSEEN_PROBABILITY)
    with threadpool_limits(None if len(sample) > _THREADED_CHOICES else 1, "openmp"):
        for train, test in folds:
            trees = HistGradientBoostingClassifier(**_TREE_SETTINGS, random_state=seed)
            trees.fit(features[train], sample.choices.chosen[train], sample_weight=sample.choices.weights[train])
            forecast[np.ix_(trees.classes_, test)] += trees.predict_proba(features[test]).T[: len(trees.classes_)]
    forecast *= available
    return forecast / forecast.sum(axis=0)


def _features(sample: Sample) -> Floats:
    """Situations by features: the model's columns, the differences that a logit works from, and availability."""
    candidates = [*_column_features(sample), *_difference_features(sample), *sample.utilities.available]
    varied = [values for values in candidates if len(pd.unique(values[np.isfinite(values)])) > 1]
    if not varied:
        return np.zeros((len(sample), 1))
    return np.array(varied, dtype=float).T


def _column_features(sample: Sample) -> list[Floats]:
    """Each column that the model reads; in a long table, once for each alternative's row."""
    situations = sample.situations
    row_sets = situations.rows if situations.long else situations.rows[:1]
    columns = [_as_numbers(situations.table, name) for name in sample.model.columns if situations.table.has(name)]
    return [np.where(rows >= 0, column[rows], np.nan) for column in columns for rows in row_sets]


def _difference_features(sample: Sample) -> list[Floats]:
    """For each pair of leaves and each taste, the difference in what the taste multiplies."""
    model = sample.model
    utilities = sample.utilities
    values = {name: given.initial_value(_FEATURE_PARAMETER_VALUE) for name, given in model.pooled_parameters.items()}
    terms = Derivatives(utilities.expressions, model.taste_names).jacobian(values, (len(sample),))
    terms = np.where(utilities.available[model.kernel.leaf_alternatives][:, None], terms, np.nan)
    features = []
    for leaf in range(min(len(terms), _MAX_COMPARED_LEAVES)):
        features += list((terms[leaf] - terms[:leaf]).reshape(-1, len(sample)))
    return features


def _as_numbers(table: Table, name: str) -> Floats:
    """A column's numbers, with NaN for anything else; or, for a column of labels, their codes."""
    values = table.numbers_or_nan(name)
    if np.isfinite(values).any():
        return np.where(np.isfinite(values), values, np.nan)
    return table.group_codes(name).astype(float)
