"""How well a model predicts respondents that it has not seen."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.calibration import calibration_curve
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import accuracy_score, confusion_matrix
from sklearn.model_selection import GroupKFold
from threadpoolctl import threadpool_limits

from demand.analysis.sensitivity import shares_by
from demand.choice.fit import ChoiceFit
from demand.errors import IdentificationError, ModelError, ModelWarning
from demand.estimation.kernels import Slopes
from demand.estimation.sample import Sample
from survey_data import Table
from survey_data.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Every figure is out of sample and weighted, but for `calibration`, which counts each choice once.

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
        return "\n\n".join(
            t.to_string(float_format="{:.4g}".format) for t in (self.scores, self.confusion, self.shares)
        )

    def _repr_html_(self) -> str:
        return "".join(t.to_html(float_format="{:.4g}".format) for t in (self.scores, self.confusion, self.shares))


def validate(fit: ChoiceFit, folds: int, by: str | None, yardstick: bool, seed: int) -> Validation:
    _, sample, _ = fit.needs_survey("Validation")
    situations, chosen, weights = sample.choices.situations, sample.choices.chosen, sample.choices.weights
    person = situations.person
    if not 2 <= folds <= person.max() + 1:
        raise ModelError(f"`folds` is {folds}. Give from 2 to the number of respondents, {person.max() + 1:,}.")
    splits = list(GroupKFold(folds, shuffle=True, random_state=seed).split(chosen, groups=person))
    available = sample.utilities.available
    forecasts = {"model": _model_forecast(fit, splits), "equal shares": available / available.sum(axis=0)}
    if yardstick:
        # On a survey of ordinary size, threads cost more than they save.
        with threadpool_limits(None if len(chosen) > 100_000 else 1, "openmp"):
            forecasts["gradient boosting"] = _boosted_forecast(sample, splits, seed)

    names, model = list(fit.model.alternatives), forecasts["model"]
    observed = chosen == np.arange(len(names))[:, None]
    scores = pd.DataFrame(
        [
            (
                -np.average(np.log(np.maximum(forecast[chosen, np.arange(len(chosen))], 1e-300)), weights=weights),
                accuracy_score(chosen, forecast.argmax(axis=0), sample_weight=weights),
            )
            for forecast in forecasts.values()
        ],
        pd.Index(forecasts, name="forecast"),
        ["log_loss", "hit_rate"],
    )
    scores.loc["equal shares", "hit_rate"] = np.average(1 / available.sum(axis=0), weights=weights)
    counts = confusion_matrix(chosen, model.argmax(axis=0), labels=range(len(names)), sample_weight=weights)
    curves = [
        (name, predicted, share)
        for name, was, forecast, offered in zip(names, observed, model, available, strict=True)
        if offered.any()
        for share, predicted in zip(
            *calibration_curve(
                was[offered], forecast[offered].clip(0, 1), pos_label=True, n_bins=10, strategy="quantile"
            ),
            strict=True,
        )
    ]
    return Validation(
        scores,
        pd.DataFrame(counts, pd.Index(names, name="chosen"), names),
        pd.DataFrame(curves, columns=["alternative", "predicted", "observed"]),
        shares_by(fit, situations, weights, {"observed": observed.astype(float), "predicted": model}, by),
    )


def _model_forecast(fit: ChoiceFit, splits: list[tuple[Ints, Ints]]) -> Floats:
    survey, sample, _ = fit.needs_survey("Validation")
    situations = sample.choices.situations
    forecast, failures = np.zeros(sample.utilities.available.shape), 0
    for number, (train, test) in enumerate(splits, 1):
        rest = survey.with_table(survey.table.take(np.isin(situations.situation_of, train)))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelWarning)
                partial = fit.model.fit(rest)
        except IdentificationError as error:
            raise IdentificationError(f"Without fold {number} of the validation: {error}", error.parameters) from None
        failures += not partial.converged
        forecast[:, test] = partial.probabilities(situations)[:, test]
    if failures:
        message = f"The fit did not converge for {failures} of {len(splits)} folds, so validation may understate it."
        warnings.warn(message, ModelWarning, stacklevel=4)
    return forecast


def _boosted_forecast(sample: Sample, splits: list[tuple[Ints, Ints]], seed: int) -> Floats:
    chosen, weights, available = sample.choices.chosen, sample.choices.weights, sample.utilities.available
    features = _features(sample)
    forecast = np.full(available.shape, 1e-6)
    for train, test in splits:
        trees = HistGradientBoostingClassifier(
            learning_rate=0.06, max_iter=120, max_depth=4, min_samples_leaf=20, l2_regularization=5.0,
            early_stopping=False, random_state=seed,
        ).fit(features[train], chosen[train], sample_weight=weights[train])  # fmt: skip
        forecast[np.ix_(trees.classes_, test)] += trees.predict_proba(features[test]).T[: len(trees.classes_)]
    return forecast * available / (forecast * available).sum(axis=0)


def _features(sample: Sample) -> Floats:
    """Situations by every column that the model reads, and the gaps between alternatives that a logit works from."""
    situations, model, utilities = sample.choices.situations, sample.model, sample.utilities
    table = situations.table
    rows = situations.rows if situations.long else situations.rows[:1]
    columns = [_as_numbers(table, name) for name in model.columns if table.has(name)]
    own = [np.where(row >= 0, values[row], np.nan) for values in columns for row in rows]
    starts = {name: parameter.first(0.1) for name, parameter in sample.everyone.items()}
    terms = Slopes(utilities.expressions, model.taste_names).jacobian(starts, (len(utilities),))
    terms = np.where(utilities.available[utilities.owners][:, None], terms, np.nan)
    gaps = [
        gap for first in range(min(len(terms), 6)) for gap in (terms[first] - terms[:first]).reshape(-1, len(utilities))
    ]
    varied = [
        values for values in (*own, *gaps, *utilities.available) if len(pd.unique(values[np.isfinite(values)])) > 1
    ]
    return np.array(varied or [np.zeros(len(utilities))], dtype=float).T


def _as_numbers(table: Table, name: str) -> Floats:
    values = table.numbers_or_nan(name)
    return (
        np.where(np.isfinite(values), values, np.nan) if np.isfinite(values).any() else table.categories(name)[0] * 1.0
    )
