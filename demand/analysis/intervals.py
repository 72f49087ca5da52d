"""Functions of the parameters, with intervals by the delta method, Krinsky-Robb draws or the bootstrap."""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from demand.choice.fit import ChoiceFit, normal_quantile
from demand.errors import ModelError, ModelWarning
from demand.estimation.newton import maximise
from survey_data.arrays import Floats
from survey_data.errors import suggestion
from survey_data.expressions import Expression
from survey_data.expressions.calculus import derivative
from survey_data.expressions.evaluation import compute
from survey_data.expressions.tree import Call, Name, Node, names, substitute, walk

MAX_DRAWS = 1_000_000
_DEFAULT_DRAWS = {"delta": 2, "krinsky-robb": 10_000, "bootstrap": 200}


def in_parameters(fit: ChoiceFit, expression: Expression) -> dict[str, Node]:
    """By segment, an expression in terms of the reported parameters. It may use their names or the utilities'."""
    base = fit.model.base_parameters
    for name in expression.names:
        if name not in base and name not in fit.values:
            advice = suggestion(name, {**base, **fit.values})
            raise ModelError(f"In {expression.role}, {name!r} is not a parameter. {advice}")
    # Beside its own spread, a random coefficient can only mean the parameter that is reported, and not its median.
    spreads = fit.model.random.spreads if fit.model.random else {}
    reported = {name: Name(name) for name, own in spreads.items() if not own.keys().isdisjoint(expression.names)}
    typical = fit.model.family.typical(base)
    nodes = {label: substitute(expression.tree, own | reported) for label, own in typical.items()}
    alike = all(node == expression.tree for node in nodes.values())
    return {"all": expression.tree} if alike else nodes


def gradient(node: Node, values: Mapping[str, float], free: Sequence[str]) -> Floats:
    return np.array([compute(derivative(node, name), values) for name in free], dtype=float)


def delta_error(fit: ChoiceFit, node: Node) -> float:
    slopes = gradient(node, fit.values, fit.estimation.free)
    return float(np.sqrt(np.maximum(slopes @ fit.covariance().to_numpy() @ slopes, 0.0)))


def ratio(fit: ChoiceFit, text: str, method: str, level: float, draws: int | None, seed: int) -> pd.DataFrame:
    if method not in _DEFAULT_DRAWS:
        raise ModelError(f"{method!r} is not a method for intervals. {suggestion(method, _DEFAULT_DRAWS)}")
    draws = _DEFAULT_DRAWS[method] if draws is None else draws
    if not 2 <= draws <= MAX_DRAWS:
        raise ModelError(f"`draws` is {draws:,}. Give 2 to {MAX_DRAWS:,}.")
    reach = normal_quantile(level)
    nodes = in_parameters(fit, Expression(text, f"the ratio {text!r}"))
    points = None if method == "delta" else (bootstrap if method == "bootstrap" else normal_draws)(fit, draws, seed)
    rows: dict[str, tuple[float, ...]] = {}
    for label, node in nodes.items():
        estimate = float(compute(node, fit.values))
        if not np.isfinite(estimate):
            raise ModelError(f"The ratio {text!r} has no finite value at the estimates. Check what it divides by.")
        _warn_of_weak_divisors(fit, node, text, label, reach)
        if points is None:
            error = delta_error(fit, node)
            rows[label] = estimate, error, estimate - reach * error, estimate + reach * error
        else:
            drawn = compute(node, {**fit.values, **dict(zip(fit.estimation.free, points.T, strict=True))})
            drawn = np.broadcast_to(drawn, len(points))
            rows[label] = estimate, drawn.std(ddof=1), *np.quantile(drawn, [0.5 - level / 2, 0.5 + level / 2])
    table = pd.DataFrame(list(rows.values()), list(rows), ["estimate", "robust_se", "lower", "upper"])
    return table.rename_axis("segment")


def _warn_of_weak_divisors(fit: ChoiceFit, node: Node, text: str, label: str, reach: float) -> None:
    divisors = (part.arguments[1] for part in walk(node) if isinstance(part, Call) and part.function == "/")
    if any(names(d) and abs(compute(d, fit.values)) < reach * delta_error(fit, d) for d in divisors):
        whom = "" if label == "all" else f" for {label!r}"
        message = f"The ratio {text!r}{whom} divides by something that could well be 0, so no interval can bound it."
        warnings.warn(message, ModelWarning, stacklevel=4)


def normal_draws(fit: ChoiceFit, count: int, seed: int) -> Floats:
    """Draws by estimated parameters, from the normal with the robust covariance."""
    covariance = fit.covariance().to_numpy()
    if not np.isfinite(covariance).all():
        raise ModelError("The fit has no covariance to draw from, as it did not settle. See its warnings.")
    scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = (axes * np.sqrt(variances.clip(0))) @ axes.T
    centre = [fit.values[name] for name in fit.estimation.free]
    return centre + np.random.default_rng(seed).standard_normal((count, len(centre))) @ root * scale


@lru_cache(maxsize=1)  # several ratios usually follow from one set of replicates
def bootstrap(fit: ChoiceFit, count: int, seed: int) -> Floats:
    """Replicates by estimated parameters. Respondents (or else choices) are redrawn, and each fit starts at ours."""
    _, sample, solution = fit.needs_survey("The bootstrap")
    situations, space = sample.choices.situations, solution.space
    person = situations.person
    people = int(person.max()) + 1

    def replicate(random: np.random.Generator) -> Floats | None:
        weights = sample.choices.weights * np.bincount(random.integers(people, size=people), minlength=people)[person]
        summit = maximise(
            lambda x: solution.likelihood(x, weights), solution.summit.point, space.normals, space.floors, weights.sum()
        )
        return None if summit.failure else summit.point

    from joblib import Parallel, delayed

    found = Parallel()(map(delayed(replicate), np.random.default_rng(seed).spawn(count)))
    points = [point for point in found if point is not None]
    if len(points) < max(2, count / 2):
        raise ModelError(f"Only {len(points)} of {count} bootstrap fits converged. Simplify the model.")
    if len(points) < count:
        message = f"{count - len(points)} of {count} bootstrap fits did not converge; intervals rest on the others."
        warnings.warn(message, ModelWarning, stacklevel=4)
    return np.array(points)
