"""Several fits side by side."""

import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from demand.choice.fit import ChoiceFit
from demand.choice.model import ChoiceModel, Engine
from demand.errors import ModelError, ModelWarning
from demand.families.segments import LatentClasses
from survey_data import Survey
from survey_data.errors import expect, listing

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"} | {c: f"\\{c}" for c in "&%$#_{}"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each table has a column for each model. Errors are robust."""

    estimates: pd.DataFrame
    errors: pd.DataFrame
    statistics: pd.DataFrame
    same_choices: bool  # whether their likelihoods can be compared

    @property
    def table(self) -> pd.DataFrame:
        """As text: each estimate with its error in brackets, and then the statistics."""
        cells = self.estimates.map(lambda v: "" if pd.isna(v) else f"{v:.4g}")
        cells += self.errors.map(lambda v: "" if pd.isna(v) else f" ({v:.3g})")
        facts = self.statistics.map(lambda v: "" if pd.isna(v) else f"{v:.3f}" if isinstance(v, float) else str(v))
        return pd.concat([cells, facts]).rename_axis(None)

    def _rows(self) -> list[list[str]]:
        return [["", *map(str, self.table.columns)], *([*map(str, row)] for row in self.table.itertuples())]

    def to_markdown(self) -> str:
        rows = [[re.sub(r"([\\`*_<>\[\]|&])", r"\\\1", " ".join(cell.split())) for cell in row] for row in self._rows()]
        rows.insert(1, ["---", *["---:"] * self.estimates.shape[1]])
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)

    def to_latex(self) -> str:
        head, *body = (
            " & ".join("".join(_LATEX.get(c, c) for c in cell) for cell in row) + r" \\" for row in self._rows()
        )
        size, rule = len(self.estimates), r"\hline"
        begin = rf"\begin{{tabular}}{{l{'r' * self.estimates.shape[1]}}}"
        return "\n".join([begin, rule, head, rule, *body[:size], rule, *body[size:], rule, r"\end{tabular}", ""])

    def __repr__(self) -> str:
        return self.table.to_string()

    def _repr_html_(self) -> str:
        return self.table.to_html()


def compare(fits: Mapping[str, ChoiceFit]) -> Comparison:
    """Put named fits in one table. It warns if they were fitted to different choices."""
    expect(fits, Mapping, "fits", '{"plain": one, "nested": other}')
    if not fits or (bare := [name for name, fit in fits.items() if not isinstance(fit, ChoiceFit)]):
        raise ModelError(
            f"Only fitted choice models can be compared{f', which {listing(bare)} is not' if fits else ''}."
        )
    first = next(iter(fits))
    digest = fits[first].estimation.sample_digest
    if others := [name for name, fit in fits.items() if fit.estimation.sample_digest != digest]:
        message = f"The choices of {listing(others)} differ from those of {first!r}; do not compare their likelihoods."
        warnings.warn(message, ModelWarning, stacklevel=2)
    return Comparison(
        pd.concat({name: fit.params for name, fit in fits.items()}, axis=1),
        pd.concat({name: fit.robust_std_errors for name, fit in fits.items()}, axis=1),
        pd.concat({name: pd.Series(fit.statistics, dtype=object) for name, fit in fits.items()}, axis=1).dropna(
            how="all"
        ),
        not others,
    )


def fit_class_counts(
    model: ChoiceModel, survey: Survey, counts: Iterable[int], *, engine: Engine = "modeshift"
) -> dict[int, ChoiceFit]:
    """Fit a latent-class model with each number of classes, 1 being the pooled model. Each fit keeps its warnings."""
    family = model.segments
    if not isinstance(family, LatentClasses):
        raise ModelError("Class counts are compared for a model whose `segments` are LatentClasses.")
    base = {name: parameter for name, parameter in model.parameters.items() if name in model.base_parameters}
    fits = {}
    for count in counts:
        plain = replace(model, parameters=base, segments=None if count == 1 else replace(family, classes=count))
        known = {**base, **plain.all_parameters}
        own = {name: parameter for name, parameter in model.parameters.items() if name in known}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            fits[count] = replace(plain, parameters=own).fit(survey, engine=engine)
    return fits
