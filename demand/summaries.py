"""How any fit shows itself: as text at a prompt, and as HTML in a notebook."""

import html
import textwrap
from abc import ABC, abstractmethod

import pandas as pd

_WIDTH = 100  # characters


class Summarised(ABC):
    """Gives a fit its `summary`, and uses that as its ``repr``."""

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

    def summary(self) -> str:
        """The fit as readable text.

        Returns:
            The model's name, its statistics, the table of coefficients and any warnings, on separate lines.
        """
        lines = [
            self.title[0].upper() + self.title[1:],
            textwrap.fill(self._statistics_text(), _WIDTH),
            self.coefficients.rename_axis(None).to_string(float_format="{:.4g}".format, na_rep=""),
            *(textwrap.fill(f"Warning: {warning}", _WIDTH) for warning in self.warnings),
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        head = f"<p><b>{html.escape(self.title)}</b><br>{html.escape(self._statistics_text())}</p>"
        table = self.coefficients.to_html(float_format="{:.4g}".format, na_rep="")
        warnings = "".join(f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings)
        return head + table + warnings

    def _statistics_text(self) -> str:
        return ", ".join(f"{key}={_as_text(value)}" for key, value in self.statistics.items() if value is not None)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.3f}" if abs(value) >= 100 else f"{value:.4g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return str(value)
