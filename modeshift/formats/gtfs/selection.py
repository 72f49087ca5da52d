"""Choosing a feed's routes by agency, mode and name."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from modeshift.errors import StudyError
from supply.transit.modes import mode_of
from survey_data.cells import label_key
from survey_data.errors import suggestion


@dataclass(frozen=True)
class Selection:
    """Each list that is not empty keeps only the routes that it names."""

    agencies: Sequence[str] = ()
    modes: Sequence[str] = ()
    routes: Sequence[str] = ()

    def kept(self, routes: pd.DataFrame, agencies: pd.DataFrame) -> pd.DataFrame:
        labels = {
            "agency": (self.agencies, [routes["agency"], routes["agency"].map(agencies["name"])]),
            "mode": (self.modes, [routes["route_type"].map(mode_of), routes["route_type"].astype(str)]),
            "route": (self.routes, [routes["short_name"], routes["long_name"], routes.index.to_series()]),
        }
        keeps = pd.Series(True, routes.index)
        for what, (wanted, columns) in labels.items():
            if wanted:
                keeps &= pd.concat([_named(str(word), what, columns) for word in wanted], axis=1).any(axis=1)
        if not keeps.any():
            raise StudyError("No route has one of the agencies, the modes and the names asked for. Ask for fewer.")
        return routes[keeps]


def _named(word: str, what: str, columns: Sequence["pd.Series[str]"]) -> "pd.Series[bool]":
    """The routes with this label in the first of the columns that has it."""
    for column in columns:
        if (matches := column.map(label_key) == label_key(word)).any():
            return matches
    known = sorted({label for column in columns for label in column if label})
    raise StudyError(f"The feed has no {what} {word!r}. {suggestion(word, known)}")
