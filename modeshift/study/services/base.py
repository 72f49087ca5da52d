"""The keys that every kind of service has, and the reading of its tables."""

from collections.abc import Sequence
from typing import Any

from modeshift.errors import StudyError, warn
from modeshift.formats.columns import Columns
from modeshift.report.services.base import ServiceView
from modeshift.study.declared import DeclaredKeys
from modeshift.study.keys import FileKeys, ReadKeys, Texts, key
from modeshift.study.loading import Study
from modeshift.study.overrides import NAMED_TABLES
from modeshift.study.services.rows import NamedTableKeys, edited, remaining, without_removed
from supply.protocol import Problem, TimeValues

# Only for a first design, from which the demand model's own values of time are worked out.
_PLACEHOLDER_VALUES = {"wait": 12.0, "ride": 6.0, "access": 12.0}
_OPERATION_SYNONYMS = {"coordinated": "timed", "untimed": "uncoordinated", "common-headway": "common"}


class ServiceKeys(ReadKeys, DeclaredKeys):
    """Keys of every kind of service. Those for reading files apply to all its tables."""

    kind: str = key(..., "The service model.")
    service_day_h: float | None = key(None, "The length of the service day, for names that end in `_per_day`. (hours)")
    time_limit_s: float | None = key(
        None, "Time after which the search returns the best design so far. (seconds)", gt=0
    )
    assumed: Texts = key([], "The names of inputs that are placeholders, which the report then points out.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        synonym = _OPERATION_SYNONYMS.get(str(given.get("operation")))
        return {**given, "operation": synonym} if synonym else given

    def problem(self, study: Study) -> Problem[Any]:
        """With [markets], riders and any values of time that are not given are filled in later."""
        raise NotImplementedError

    def view(self, study: Study) -> ServiceView:
        """What shows this kind's results, with any options that the keys give it."""
        raise NotImplementedError

    def with_model(self, problem: Any, model: object, study: Study) -> Any:
        """The problem once the study's demand model is known, for a kind that uses it without [markets]."""
        return problem

    @property
    def stated_values(self) -> TimeValues:
        """The values of time that the study gives. A demand model supplies the others."""
        given = self.model_dump(include={f"{use}_value_per_h" for use in ("wait", "ride", "transfer", "access")})
        return TimeValues(
            wait_per_h=given.get("wait_value_per_h"),
            ride_per_h=given.get("ride_value_per_h"),
            transfer_per_h=given.get("transfer_value_per_h"),
            walk_per_h=given.get("access_value_per_h"),
        )

    def time_values(self, study: Study, *uses: str) -> dict[str, Any]:
        """The values of these uses of time, by default waiting and riding, by their keys."""
        placeholders = {f"{use}_value_per_h": _PLACEHOLDER_VALUES[use] for use in uses or ("wait", "ride")}
        given = self.given(*placeholders)
        if not study.has("markets") and (lacking := placeholders.keys() - given.keys()):
            raise StudyError(f"`{max(lacking)}` is missing. Give it, or add [markets] so that the demand model does.")
        return placeholders | given

    def columns(self, study: Study, name: str) -> Columns:
        """The table that the key of this name gives, with any rows edited, added and removed."""
        return remaining(self.with_removed_rows(study, name))

    def with_removed_rows(self, study: Study, name: str) -> Columns:
        """As `columns`, but the rows that are to be removed are still there."""
        keys: FileKeys | None = getattr(self, name)
        if keys is None:
            raise StudyError(f"`{name}` is missing. Name its table.")
        if isinstance(keys, NamedTableKeys):
            return edited(study.table(keys, name, self), name, keys.rows, getattr(self, f"new_{name}"), study.day_h)
        return self.table(study, keys, name)

    def table(self, study: Study, keys: FileKeys, name: str) -> Columns:
        return Columns(study.table(keys, name, self), study.day_h, role=name.rpartition(".")[2])

    def warn_if_unused(self, name: str, table: Columns, cells: Sequence[float | None]) -> None:
        """For a key that stands in for a column. A policy that set it would otherwise seem to be worth nothing."""
        if name in self.model_fields_set and None not in cells:
            warn(
                f"`{name}` is not used, as every row of {table.table.source} has its own. Edit those, as in "
                f"`{table.role}.NAME.{name}`."
            )

    def flows(self, study: Study, name: str, places: Columns, what: str) -> dict[tuple[str, str], float]:
        """Riders among the rows of `places` from an optional table, which [markets] replace."""
        if getattr(self, name) is None:
            return {}
        if study.has("markets"):
            warn(f"`{name}` is ignored, because the riders come from [markets].")
            return {}
        table = without_removed(study, self.columns(study, name), places, "origin", "destination")
        return table.flows("riders_per_h", places.texts(NAMED_TABLES[places.role]), what)
