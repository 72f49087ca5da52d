"""Functions f(b) of the parameters, with intervals. V is the robust covariance of the estimates b.

- The delta method: f(b) plus or minus z sqrt(g' V g), with g the gradient of f.
- Krinsky and Robb (1986): percentiles of f over draws from the normal distribution with mean b and covariance V.
- The bootstrap (Efron, 1979): percentiles of f over refits to respondents who are drawn with replacement.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from demand.analysis.meanings import in_reported_parameters
from demand.analysis.points import ColumnValues, at_points
from demand.errors import ModelError, ModelWarning
from demand.estimation.fitted import FittedModel
from demand.estimation.newton import maximise
from demand.normal import normal_quantile
from demand.specification.segmentation import EVERYONE
from survey_data.arrays import Floats
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.expressions.calculus import derivative
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, Node, names, walk
from survey_data.survey import Choices

IntervalMethod = Literal["delta", "krinsky-robb", "bootstrap"]

MAX_DRAWS = 1_000_000
_METHODS = ("delta", "krinsky-robb", "bootstrap")
_KRINSKY_ROBB_DRAWS = 10_000
_BOOTSTRAP_REFITS = 200
_USERS_FRAME = 4  # of a warning: it passes through `ratio` and the fit's method


def gradient(node: Node, values: Mapping[str, float], free: Sequence[str]) -> Floats:
    """That of an expression in the parameters, by the `free` ones."""
    return np.array([compute(derivative(node, name), values) for name in free], dtype=float)


def ratio(
    fit: FittedModel, text: str, at: ColumnValues, method: str, level: float, draws: int | None, seed: int
) -> pd.DataFrame:
    """See `ChoiceFit.ratio`."""
    if method not in _METHODS:
        raise ModelError(f"{method!r} is not a method for intervals. {suggestion(method, _METHODS)}")
    if draws is not None and not 2 <= draws <= MAX_DRAWS:
        raise ModelError(f"`draws` is {draws:,}. Give 2 to {MAX_DRAWS:,}.")
    quantile = normal_quantile(level)
    expression = Expression(text, f"the ratio {text!r}")
    cases: dict[tuple[Any, ...], Node] = {}  # by the columns' values and then the segment
    for point, tree in at_points(fit, expression, at):
        for label, node in in_reported_parameters(fit.model, expression, tree).items():
            cases[*point, label] = node
    points = None
    if method == "krinsky-robb":
        points = normal_draws(fit, draws or _KRINSKY_ROBB_DRAWS, seed)
    elif method == "bootstrap":
        points = bootstrap(fit, draws or _BOOTSTRAP_REFITS, seed)

    rows = []
    for (*values, label), node in cases.items():
        estimate = float(compute(node, fit.values))
        if not np.isfinite(estimate):
            where = "".join(f" and {column} = {value}" for column, value in zip(at, values, strict=True))
            raise ModelError(
                f"The ratio {text!r} has no finite value at the estimates{where}. Check what it divides by."
            )
        _warn_of_weak_divisors(fit, node, text, label, quantile)
        if points is None:
            error = _delta_error(fit, node)
            lower, upper = estimate - quantile * error, estimate + quantile * error
        else:
            drawn_values = {**fit.values, **dict(zip(fit.estimation.free, points.T, strict=True))}
            drawn = np.broadcast_to(compute(node, drawn_values), len(points))
            error = drawn.std(ddof=1)
            lower, upper = np.quantile(drawn, [0.5 - level / 2, 0.5 + level / 2])
        rows.append({"estimate": estimate, "robust_se": error, "lower": lower, "upper": upper})
    index = pd.MultiIndex.from_tuples(list(cases), names=[*at, "segment"])
    return pd.DataFrame(rows, index if at else index.get_level_values("segment"))


def _delta_error(fit: FittedModel, node: Node) -> float:
    slopes = gradient(node, fit.values, fit.estimation.free)
    return float(np.sqrt(np.maximum(slopes @ fit.covariance_matrix() @ slopes, 0.0)))


def _warn_of_weak_divisors(fit: FittedModel, node: Node, text: str, label: str, quantile: float) -> None:
    """Where a divisor's own interval holds 0, the ratio's exact interval is unbounded (Fieller's theorem)."""
    divisors = [part.arguments[1] for part in walk(node) if isinstance(part, Call) and part.function == "/"]
    for divisor in filter(names, divisors):
        if abs(compute(divisor, fit.values)) < quantile * _delta_error(fit, divisor):
            whom = "" if label == EVERYONE else f" for {label!r}"
            message = (
                f"The ratio {text!r}{whom} divides by something that could well be 0, so no interval can bound it."
            )
            warnings.warn(message, ModelWarning, stacklevel=_USERS_FRAME)
            return


def normal_draws(fit: FittedModel, count: int, seed: int) -> Floats:
    """Draws by estimated parameters, from the normal distribution with the robust covariance."""
    covariance = fit.covariance_matrix()
    if not np.isfinite(covariance).all():
        raise ModelError("The fit has no covariance to draw from, as it did not settle. See its warnings.")
    # A parameter on a bound has no variance, so there is no Cholesky factor. The symmetric root always exists.
    scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (axes * np.sqrt(variances.clip(0))) @ axes.T
    estimates = [fit.values[name] for name in fit.estimation.free]
    return estimates + np.random.default_rng(seed).standard_normal((count, len(estimates))) @ root * scale


@lru_cache(maxsize=1)  # several ratios usually follow from one set of refits
def bootstrap(fit: FittedModel, count: int, seed: int) -> Floats:
    """Refits by estimated parameters, without any that did not converge.

    Drawing respondents (or else choices) with replacement is the same as multiplying each one's weight by the number of
    times drawn. So each refit reuses the fit's likelihood, and starts from its estimates.
    """
    from joblib import Parallel, delayed

    run = fit.require_run("The bootstrap")
    solution = run.solution
    choices = run.sample.choices

    def refit(random: np.random.Generator) -> Floats | None:
        weights = _resampled_weights(choices, random)
        maximum = maximise(
            lambda point: solution.likelihood(point, weights),
            solution.maximum.point,
            solution.space.constraints,
            weights.sum(),
        )
        return None if maximum.failure else maximum.point

    refits = Parallel()(map(delayed(refit), np.random.default_rng(seed).spawn(count)))
    points = [point for point in refits if point is not None]
    if len(points) < max(2, count / 2):
        raise ModelError(f"Only {len(points)} of {count} bootstrap fits converged. Simplify the model.")
    if len(points) < count:
        message = f"{count - len(points)} of {count} bootstrap fits did not converge; intervals rest on the others."
        warnings.warn(message, ModelWarning, stacklevel=_USERS_FRAME)
    return np.array(points)


def _resampled_weights(choices: Choices, random: np.random.Generator) -> Floats:
    """The weights after drawing respondents, rows of shares, or else single answers, with replacement."""
    person = choices.clusters
    if person is None:
        if (choices.counts != 1).any():
            times_drawn = random.multinomial(choices.observations, choices.counts / choices.counts.sum())
            return choices.sampling_weights * times_drawn
        person = choices.situations.person
    people = int(person.max()) + 1
    return choices.weights * np.bincount(random.integers(people, size=people), minlength=people)[person]
