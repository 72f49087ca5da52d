"""How any fit shows itself: as text at a prompt, and as HTML in a notebook."""

import html
import textwrap
from abc import ABC, abstractmethod

import pandas as pd


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.3f}" if abs(value) >= 100 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) and not isinstance(value, bool) else str(value)


class Summarised(ABC):
    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def statistics(self) -> dict[str, object]: ...

    @property
    @abstractmethod
    def coefficients(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]: ...

    def _facts(self) -> str:
        return ", ".join(f"{key}={_shown(value)}" for key, value in self.statistics.items() if value is not None)

    def summary(self) -> str:
        """The fit as readable text."""
        table = self.coefficients.rename_axis(None).to_string(float_format="{:.4g}".format, na_rep="")
        cautions = [textwrap.fill(f"Warning: {warning}", 100) for warning in self.warnings]
        return "\n".join([self.title[0].upper() + self.title[1:], textwrap.fill(self._facts(), 100), table, *cautions])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self.coefficients.to_html(float_format="{:.4g}".format, na_rep="")
        cautions = "".join(f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings)
        return f"<p><b>{html.escape(self.title)}</b><br>{html.escape(self._facts())}</p>{table}{cautions}"
