"""The [ridership] section: an elastic demand function, fitted, typed in, or derived from the choice model."""

from dataclasses import dataclass, fields

import pandas as pd

from demand import DemandFunction, Predictor, RidershipFit, RidershipModel
from demand.elastic.forms import Form, logged_variables
from demand.elastic.function import fare_cautions
from modeshift.errors import StudyError, located, warn
from modeshift.report.ridership import ridership_section
from modeshift.report.section import Section
from modeshift.study.keys import FileKeys, ReadKeys, Source, Text, Texts, key
from modeshift.study.loading import Study
from survey_data import Table

_MODEL_KEYS = [field.name for field in fields(RidershipModel)]
# Each key that can be the source of the function, and the other keys that go with it.
_KEYS_BY_SOURCE = {
    "file": {*_MODEL_KEYS, *ReadKeys.model_fields, "keep", "forecast"},
    "elasticities": {"form", "base"},
    "coefficients": {"form", "constant", "logged", "forecast"},
    "tangent": {"form", "base", "transit", "forecast"},
    "model": {"forecast"},
}
_STAND_IN_COEFFICIENT = -1e-9  # negative, as a fare's must be, and too small to overflow in any unit
_UNUSED_MONEY_UTILITY = "-1"  # a tangent needs only shares, so any negative utility of money will do


class RidershipKeys(ReadKeys):
    """An elastic demand function. Give one of `file`, `elasticities`, `coefficients`, `tangent` and `model`."""

    form: Form = key("log-log", "The functional form of the demand function.")
    file: Source | None = key(None, "A table of observed trips, to fit the function to.")
    keep: Text | None = key(None, "An expression; only rows where it is true are used.")
    trips: Text = key("trips", "A column or expression of the trips observed; for `bounded-linear`, a share.")
    variables: dict[str, Text] = key({}, "By name, each explanatory variable's expression. Call the fare `fare`.")
    logged: Texts | None = key(None, "The variables that enter by their logs, if not those that the form implies.")
    controls: dict[str, Text] = key({}, "By name, further terms that enter as they are and get no elasticity.")
    fixed_effects: Texts = key([], "Columns whose every value gets a constant.")
    weight: Text | None = key(None, "A column or expression of each row's weight in the fit.")
    cluster: str | None = key(None, "The column to cluster standard errors by.")
    time: str | None = key(None, "A column of dates, or a column or expression that counts periods in whole numbers.")
    panel: str | None = key(None, "The column that tells time series apart.")
    hac_lags: int | None = key(None, "The number of lags, in periods, for Newey-West standard errors.")
    partial_adjustment: bool = key(False, "Adds last period's trips, for short- and long-run elasticities.")
    instruments: dict[str, Texts] = key({}, "By variable, its instruments: expressions that move it but not demand.")
    elasticities: dict[str, float] | None = key(None, "Known elasticities of trips, by variable.")
    base: dict[str, float] = key({}, "By variable, the value at which `elasticities` hold or the `tangent` is taken.")
    coefficients: dict[str, float] | None = key(None, "Known coefficients of the function, by variable.")
    constant: float | None = key(None, "The constant of a function that is given by its `coefficients`.")
    tangent: Texts | None = key(None, "The variables of a bounded line that touches the choice model at `base`.")
    transit: Texts = key([], "The choice model's alternatives whose share the `tangent` gives.")
    model: str | None = key(None, "The file of a saved demand function.")
    forecast: FileKeys | None = key(None, "A table of rows to predict trips for.")


@dataclass(frozen=True)
class _ToFit:
    """A model, and the observations that it is to be fitted to."""

    model: RidershipModel
    table: Table


@dataclass(frozen=True)
class RidershipPlan:
    """The section with its files read, before anything is fitted."""

    study: Study
    keys: RidershipKeys
    source: _ToFit | DemandFunction | RidershipFit | None  # None for a tangent, which must wait for the choice model

    @classmethod
    def read(cls, study: Study) -> "RidershipPlan":
        keys = study.section("ridership", RidershipKeys)
        with located(study.place("ridership")):
            _check_keys(keys, has_choice_model=study.has("choice"))
            if keys.forecast:
                study.table(keys.forecast, "forecast")  # so that a fault in it is found before the fit
            return cls(study, keys, _read_source(study, keys))

    def check(self) -> DemandFunction:
        """Check the data without fitting. Returns the function if it is known, or a stand-in with its variables."""
        if isinstance(self.source, DemandFunction):
            return self.source
        if isinstance(self.source, RidershipFit):
            return self.source.function
        if isinstance(self.source, _ToFit):
            with located(self.study.place("ridership")):
                self.source.model.check(self.source.table, keep=self.keys.keep)
            variables = [*self.keys.variables, *self.keys.controls]
        else:
            variables = self.keys.tangent or []
        return DemandFunction("semi-log", dict.fromkeys(variables, _STAND_IN_COEFFICIENT), 0.0)

    def solve(self, choice: Predictor | None) -> tuple[DemandFunction | RidershipFit, Section]:
        """The fit or the function, and its section of the report. Only a tangent needs the `choice` model."""
        keys = self.keys
        with located(self.study.place("ridership")):
            demand = self._demand(choice)
            if keys.elasticities and "fare" in keys.elasticities:
                for message in fare_cautions(keys.elasticities["fare"]):
                    warn(message)
            forecast = self._forecast(demand, keys.forecast) if keys.forecast else None
        return demand, ridership_section(demand, is_tangent=bool(keys.tangent), forecast=forecast)

    def _demand(self, choice: Predictor | None) -> DemandFunction | RidershipFit:
        if isinstance(self.source, _ToFit):
            return self.source.model.fit(self.source.table, keep=self.keys.keep)
        if self.source is not None:
            return self.source
        assert choice is not None and self.keys.tangent is not None
        transit = choice.transit_demand(self.keys.transit, _UNUSED_MONEY_UTILITY)
        return DemandFunction.tangent_to(transit, self.keys.base, self.keys.tangent)

    def _forecast(self, demand: DemandFunction | RidershipFit, file: FileKeys) -> pd.DataFrame:
        table = self.study.table(file, "forecast")
        return table.to_frame().assign(forecast_trips=demand.predict(table))


def _check_keys(keys: RidershipKeys, has_choice_model: bool) -> None:
    """There must be one source, and only keys that go with it."""
    sources = list(keys.given(*_KEYS_BY_SOURCE))
    if len(sources) != 1:
        raise StudyError(f"Give exactly one of {', '.join(f'`{name}`' for name in _KEYS_BY_SOURCE)}.")
    source = sources[0]
    if stray := keys.model_fields_set - _KEYS_BY_SOURCE[source] - {source}:
        raise StudyError(f"`{min(stray)}` does not go with `{source}`. Remove it.")
    states_another_form = "form" in keys.model_fields_set and keys.form != "bounded-linear"
    if keys.tangent and (states_another_form or not has_choice_model):
        raise StudyError('`tangent` gives a "bounded-linear" function, and needs a [choice] model to touch.')


def _read_source(study: Study, keys: RidershipKeys) -> _ToFit | DemandFunction | RidershipFit | None:
    if keys.file is not None:
        model = RidershipModel(**keys.given(*_MODEL_KEYS))
        return _ToFit(model, study.table(FileKeys(file=keys.file), "ridership", keys))
    if keys.elasticities is not None:
        return DemandFunction.from_elasticities(keys.elasticities, keys.form, keys.base)
    if keys.coefficients is not None:
        logged = logged_variables(keys.form, keys.coefficients, keys.logged)
        return DemandFunction(keys.form, keys.coefficients, keys.constant, list(logged))
    if keys.model:
        saved = study.saved_model(keys.model)
        if isinstance(saved, Predictor):
            raise StudyError(f"{keys.model} holds a choice model, not a demand function. Name it in [choice].")
        return saved
    return None
