"""The result of running a study."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from modeshift.report.section import Exhibit, Section
from modeshift.version import __version__

FORMAT = "modeshift-results"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Everything that a study gave. The terminal, JSON, CSV, xlsx and HTML are views of the same `tables`.

    Attributes:
        model: The fitted or typed-in demand model, if there is one.
        service: The base service's `supply.Optimum`, if there is one.
    """

    title: str
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    description: str | None = None
    currency: str = ""
    seed: int = 0
    study_text: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    model: Any = None
    service: Any = None

    @property
    def failures(self) -> list[str]:
        """Why a part did not converge or is infeasible. Empty if all is well."""
        return [section.failure for section in self.sections if section.failure]

    @property
    def findings(self) -> list[str]:
        """In sentences, from the end of the chain back to its start."""
        order = ("uncertainty", "policies", "appraisal", "welfare", "equilibrium", "service")
        order = order if any(section.key == "equilibrium" for section in self.sections) else order[::-1]
        ranked = sorted(self.sections, key=lambda s: order.index(s.key) if s.key in order else len(order))
        return [finding for section in ranked for finding in section.findings]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By names like ``"service.routes"``."""
        return {f"{s.key}.{name}": table.frame for s in self.sections for name, table in s.tables.items()}

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints. A number that does not exist, or is infinite, is None."""
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__, "title": self.title}
        head |= {
            name: getattr(self, name)
            for name in ("description", "currency", "seed", "findings", "failures", "warnings")
        }
        parts = {s.key: {**s.facts, **{name: _rows(table) for name, table in s.tables.items()}} for s in self.sections}
        return plain(head | parts | {"study": self.study_text, "overrides": self.overrides})

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def to_html(self) -> str:
        """The report: one file, with nothing to fetch."""
        from modeshift.report.report import render

        return render(self)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html, results.json, results.xlsx, CSV tables and the model. Returns the report's path."""
        from modeshift.report.files import write_all

        return write_all(self, Path(folder))

    def __repr__(self) -> str:
        notes = [
            *(f"FAILED: {text}" for text in self.failures),
            *self.findings,
            *(f"Warning: {w}" for w in self.warnings),
        ]
        return "\n".join([self.title, *(f"- {note}" for note in notes)])


def _rows(table: Exhibit) -> object:
    if not table.keyed:
        return table.flat.to_dict("records")
    nested: dict[str, Any] = {}
    for label, row in zip(table.frame.index, table.frame.to_dict("records"), strict=True):
        *outer, inner = label if isinstance(label, tuple) else (label,)
        level = nested
        for name in outer:
            level = level.setdefault(str(name), {})
        level[str(inner)] = row
    return nested


def plain(value: Any) -> Any:
    """As strict JSON has it."""
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    if isinstance(value, str | int):
        return value
    return f"<{type(value).__name__}>" if hasattr(value, "columns") else str(value)
