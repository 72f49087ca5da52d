"""The result of running a study."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from modeshift.errors import warn
from modeshift.report.json_values import plain
from modeshift.report.notebook import notebook_html
from modeshift.report.section import Exhibit, Section
from modeshift.version import __version__
from survey_data.files import protecting_inputs

FORMAT = "modeshift-results"
FORMAT_VERSION = 1

_CHAIN = ("service", "equilibrium", "welfare", "appraisal", "policies", "uncertainty")  # each builds on the one before
_CHAIN_OF_PERIODS = ("service", "equilibrium", "welfare", "periods", "policies", "appraisal", "uncertainty")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Everything that a study gave. The terminal, JSON, CSV, xlsx and HTML are views of the same `tables`.

    A part that did not converge or is infeasible raises no error, and still reports what it found. So look at
    `failures` before relying on a figure. Times are in minutes, and flows and money are by the hour, unless a name
    says otherwise.

    Attributes:
        title: The study's title.
        sections: The parts of the result, in the order that they ran, each with its facts, tables and charts.
        warnings: What to know before trusting the result, in sentences.
        description: The study's description, if it has one.
        currency: The label for money, such as "USD". It may be empty.
        seed: The seed of everything that was drawn at random.
        study_text: The text of the study file, or None if the study was a dictionary.
        overrides: The keys that were replaced for this run.
        model: The fitted or typed-in demand model, if there is one.
        service: The base service's `supply.Optimum`, if there is one. With periods, that of the one with most vehicles.

    Example:
        >>> import pandas as pd
        >>> import modeshift
        >>> routes = pd.DataFrame({"route": ["A"], "riders_per_h": [120], "round_trip_min": [30]})
        >>> service = {"kind": "timed-transfer", "routes": routes, "operation": "uncoordinated"}
        >>> service |= {"vehicle_cost_per_h": 40, "wait_value_per_h": 12, "ride_value_per_h": 6}
        >>> result = modeshift.run({"service": service})
        >>> result.failures
        []
        >>> result.tables["service.routes"]["headway_min"].round(1).tolist()
        [10.0]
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
    _inputs: Sequence[Path] = ()  # the files that were read, which `write` must not replace

    @property
    def failures(self) -> list[str]:
        """A sentence for each part that did not converge or is infeasible. Empty if all is well."""
        return [section.failure for section in self.sections if section.failure]

    @property
    def findings(self) -> list[str]:
        """What the study found, in sentences, with the conclusions before what they rest on."""
        # With an equilibrium, the policies' worth is the conclusion. Without one, the design is.
        has_equilibrium = any(section.key == "equilibrium" for section in self.sections)
        leading: Sequence[str] = _CHAIN[::-1] if has_equilibrium else _CHAIN
        if any(section.key == "periods" for section in self.sections):
            leading = _CHAIN_OF_PERIODS[::-1]  # their sum is the conclusion
        rank = {key: position for position, key in enumerate(leading)}
        ranked = sorted(self.sections, key=lambda section: rank.get(section.key, len(rank)))
        # That the base is not today's service changes how every other finding reads.
        first = [section.findings[0] for section in ranked if section.facts.get("base_is_redesign")]
        return first + [finding for section in ranked for finding in section.findings if finding not in first]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by a name like ``"service.routes"``. A column's name ends in its unit."""
        return {
            f"{section.key}.{name}": exhibit.frame
            for section in self.sections
            for name, exhibit in section.tables.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """The result in the types of JSON, as ``--json`` prints it.

        Returns:
            The title, findings, failures and warnings; each section's facts and tables, under its key; and the study's
            text and overrides. A number that does not exist, or is infinite, is None.
        """
        content: dict[str, Any] = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "title": self.title,
            "description": self.description,
            "currency": self.currency,
            "seed": self.seed,
            "findings": self.findings,
            "failures": self.failures,
            "warnings": self.warnings,
        }
        for section in self.sections:
            tables = {name: _json_rows(exhibit) for name, exhibit in section.tables.items() if not exhibit.csv_only}
            content[section.key] = {**section.facts, **tables}
        content["study"] = self.study_text
        content["overrides"] = self.overrides
        return plain(content)

    def to_json(self) -> str:
        """The result as JSON.

        Returns:
            The text of `to_dict`, in strict JSON, which has no NaN or Infinity.
        """
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def to_html(self) -> str:
        """Draw the report.

        Returns:
            The text of one HTML page, with its styles and charts inside it and nothing to fetch.
        """
        from modeshift.report.page import Page  # imports matplotlib

        return Page(
            title=self.title,
            description=self.description,
            findings=self.findings,
            failures=self.failures,
            warnings=self.warnings,
            sections=self.sections,
            overrides=plain(self.overrides),
            study_text=self.study_text,
            currency=self.currency,
        ).render()

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write report.html, results.json, results.xlsx, a CSV file of each table, and any model as model.json.

        An earlier run's files are replaced as a set, and all others are left alone. A table too large for a sheet is
        left out of the workbook, with a warning.

        Args:
            folder: Where to write. It is made if need be.
            force: Whether to replace files that you made or edited. A file that the study read is never replaced.

        Returns:
            The path of the report.

        Raises:
            InputError: The folder cannot be written, or an input or a file of yours is in the way. The folder is then
                as it was.
        """
        for note in save(self, Path(folder), force).warnings[len(self.warnings) :]:
            warn(note)
        return Path(folder, "report.html")

    def _summary(self) -> pd.DataFrame:
        """All that is not in a table, as one: the sentences, and then every section's facts."""
        rows: list[tuple[str, object]] = [("title", self.title)]
        rows += [("failure", text) for text in self.failures]
        rows += [("finding", text) for text in self.findings]
        rows += [("warning", text) for text in self.warnings]
        for section in self.sections:
            for name, fact in section.facts.items():
                rows.append((f"{section.key}.{name}", ", ".join(fact) if isinstance(fact, list) else fact))
        return pd.DataFrame(rows, columns=["item", "value"])

    def __repr__(self) -> str:
        notes = [f"FAILED: {text}" for text in self.failures]
        notes += self.findings
        notes += [f"Warning: {text}" for text in self.warnings]
        return "\n".join([self.title, *(f"- {note}" for note in notes)])

    def _repr_html_(self) -> str:
        return notebook_html(self.title, self.failures, self.findings, self.warnings, self.sections)


def save(result: Result, folder: Path, force: bool, data: Mapping[str, pd.DataFrame] | None = None) -> Result:
    """Write a result, with any tables for the field. Return it as written, which may be with more warnings."""
    from modeshift.report.files import MODEL_FILE, as_csv, workbook_notes, write_results

    exhibits = {f"{section.key}_{name}": each for section in result.sections for name, each in section.tables.items()}
    tables = {name: exhibit.flat for name, exhibit in exhibits.items() if not exhibit.csv_only}
    result = replace(result, warnings=[*result.warnings, *workbook_notes(tables)])
    others = {name: make() for section in result.sections for name, make in section.files.items()}
    others |= {f"tables/{name}.csv": as_csv(exhibit.flat) for name, exhibit in exhibits.items() if exhibit.csv_only}
    others["report.html"] = result.to_html()
    if result.model is not None:
        others[MODEL_FILE] = result.model.to_json()
    with protecting_inputs(result._inputs):
        write_results(folder, result.to_dict(), {"summary": result._summary(), **tables}, others, data or {}, force)
    return result


def _json_rows(exhibit: Exhibit) -> object:
    """A list of rows or, for a keyed table, rows nested in an object for each level of its index."""
    if not exhibit.keyed:
        return exhibit.flat.to_dict("records")
    nested: dict[str, Any] = {}
    for label, row in zip(exhibit.frame.index, exhibit.frame.to_dict("records"), strict=True):
        *outer, inner = label if isinstance(label, tuple) else (label,)
        level = nested
        for name in outer:
            level = level.setdefault(str(name), {})
        level[str(inner)] = row
    return nested
