"""Several fits side by side."""

import html
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from demand.estimation.fitted import FittedModel

_MARKDOWN_SPECIALS = re.compile(r"([\\`*_<>\[\]|&])")
_LATEX_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{character: f"\\{character}" for character in "&%$#_{}"},
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare` or `ChoiceFit.cross_check`. Each table has a column for each model.

    Attributes:
        estimates: A row for each parameter; NaN where a model lacks it.
        errors: The robust standard errors of those estimates.
        statistics: A row for each entry of `ChoiceFit.statistics`.
        same_choices: Whether all were fitted to the same choices, so that their likelihoods can be compared.
        notes: For a fit by Biogeme, how far it is independent of this package.
    """

    estimates: pd.DataFrame
    errors: pd.DataFrame
    statistics: pd.DataFrame
    same_choices: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, fits: Mapping[str, FittedModel]) -> "Comparison":
        """Tabulate fits, by name."""
        statistics = {name: pd.Series(fit.estimation.statistics, dtype=object) for name, fit in fits.items()}
        return cls(
            estimates=pd.concat({name: fit.params for name, fit in fits.items()}, axis=1),
            errors=pd.concat({name: fit.standard_errors() for name, fit in fits.items()}, axis=1),
            statistics=pd.concat(statistics, axis=1).dropna(how="all"),
            same_choices=not on_other_choices(fits),
            notes=tuple(dict.fromkeys(note for fit in fits.values() for note in fit.estimation.engine_notes)),
        )

    @property
    def table(self) -> pd.DataFrame:
        """As text: each estimate with its error in brackets, and then the statistics."""
        estimates = self.estimates.map(lambda value: "" if pd.isna(value) else f"{value:.4g}")
        errors = self.errors.map(lambda value: "" if pd.isna(value) else f" ({value:.3g})")
        return pd.concat([estimates + errors, self.statistics.map(_statistic_text)]).rename_axis(None)

    def to_markdown(self) -> str:
        """The `table` in Markdown, with special characters escaped."""
        head, *body = ([_markdown_text(cell) for cell in row] for row in self._rows())
        alignment = ["---", *["---:"] * self.estimates.shape[1]]
        return "".join(f"| {' | '.join(row)} |\n" for row in [head, alignment, *body])

    def to_latex(self) -> str:
        """The `table` as a LaTeX tabular, with special characters escaped."""
        head, *body = (" & ".join(map(_latex_text, row)) + r" \\" for row in self._rows())
        estimates, statistics = body[: len(self.estimates)], body[len(self.estimates) :]
        begin = r"\begin{tabular}{l" + "r" * self.estimates.shape[1] + "}"
        rule = r"\hline"
        return "\n".join([begin, rule, head, rule, *estimates, rule, *statistics, rule, r"\end{tabular}", ""])

    def _rows(self) -> list[list[str]]:
        table = self.table
        head = ["", *map(str, table.columns)]
        return [head, *([str(cell) for cell in row] for row in table.itertuples())]

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(), *self.notes])

    def _repr_html_(self) -> str:
        return self.table.to_html() + "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)


def on_other_choices(fits: Mapping[str, FittedModel]) -> list[str]:
    """The names of the fits whose choices differ from those of the first."""
    digest = next(iter(fits.values())).estimation.sample_digest
    return [name for name, fit in fits.items() if fit.estimation.sample_digest != digest]


def best_by_bic(fits: Mapping[int, FittedModel]) -> int:
    """The key of the fit with the lowest BIC, among those that converged if any did."""
    return min(fits, key=lambda key: (not fits[key].estimation.converged, fits[key].estimation.bic))


def _statistic_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.3f}" if isinstance(value, float) else str(value)


def _markdown_text(cell: str) -> str:
    one_line = " ".join(cell.split())
    return _MARKDOWN_SPECIALS.sub(r"\\\1", one_line)


def _latex_text(cell: str) -> str:
    return "".join(_LATEX_ESCAPES.get(character, character) for character in cell)
