"""The [ridership] section: an elastic demand function, fitted, typed in, or derived from the choice model."""

from dataclasses import dataclass, fields

from demand import DemandFunction, Predictor, RidershipFit, RidershipModel
from demand.elastic.design_matrix import Observations
from demand.elastic.function import Form, fare_cautions
from modeshift.errors import StudyError, located, warn
from modeshift.report.ridership import show_fit, show_function
from modeshift.report.section import Draft, Section
from modeshift.study.keys import FileKeys, ReadKeys, Source, Text, Texts, key
from modeshift.study.loading import Study
from survey_data import Table
from survey_data.survey import kept_rows

_SOURCES = ("file", "elasticities", "coefficients", "tangent", "model")
_FITTING = {field.name for field in fields(RidershipModel)} | {"keep", *ReadKeys.model_fields}
_TAKES = {
    "file": _FITTING | {"forecast"},
    "elasticities": {"form", "base"},
    "coefficients": {"form", "constant", "logged", "forecast"},
    "tangent": {"form", "base", "transit", "forecast"},
    "model": {"forecast"},
}


class RidershipKeys(ReadKeys):
    """An elastic demand function. Give one of `file`, `elasticities`, `coefficients`, `tangent` and `model`."""

    form: Form = key("log-log", "The shape of the function.")
    file: Source | None = key(None, "Observed trips, to fit to.")
    keep: Text | None = key(None, "An expression; only rows where it is true are used.")
    trips: Text = key("trips", "An expression; for `bounded-linear`, a share.")
    variables: dict[str, Text] = key({}, "By name, an expression. Call the fare `fare`.")
    logged: Texts | None = key(None, "The variables that enter by their logs, if not those that the form implies.")
    controls: dict[str, Text] = key({}, "Further terms, which enter as they are.")
    fixed_effects: Texts = key([], "Columns whose every value gets a constant.")
    weight: Text | None = key(None, "A column or expression.")
    cluster: str | None = key(None, "The column to cluster errors by.")
    time: str | None = key(None, "A column or expression that counts periods in whole numbers.")
    panel: str | None = key(None, "The column that tells series apart.")
    hac_lags: int | None = key(None, "Gives Newey-West errors.")
    partial_adjustment: bool = key(False, "Adds last period's trips, for short- and long-run elasticities.")
    instruments: dict[str, Texts] = key({}, "By variable, expressions that move it but not demand.")
    elasticities: dict[str, float] | None = key(None, "Known elasticities, by variable.")
    base: dict[str, float] = key({}, "The values at which they hold, or at which the tangent is taken.")
    coefficients: dict[str, float] | None = key(None, "Known slopes, by variable.")
    constant: float | None = key(None, "With `coefficients`.")
    tangent: Texts | None = key(None, "The variables of a bounded line that touches the choice model at `base`.")
    transit: Texts = key([], "With `tangent`: the alternatives whose share it is.")
    model: str | None = key(None, "A saved function.")
    forecast: FileKeys | None = key(None, "A table of rows to predict trips for.")


@dataclass(frozen=True)
class RidershipPlan:
    study: Study
    keys: RidershipKeys
    fitting: tuple[RidershipModel, Table] | None
    given: DemandFunction | RidershipFit | None

    @classmethod
    def read(cls, study: Study) -> "RidershipPlan":
        keys = study.section("ridership", RidershipKeys)
        with located(study.place("ridership")):
            sources = list(keys.given(*_SOURCES))
            if len(sources) != 1:
                raise StudyError(f"Give exactly one of {', '.join(f'`{name}`' for name in _SOURCES)}.")
            if stray := keys.model_fields_set - _TAKES[sources[0]] - set(sources):
                raise StudyError(f"`{min(stray)}` does not go with `{sources[0]}`. Remove it.")
            if keys.tangent and not (
                study.has("choice") and ("form" not in keys.model_fields_set or keys.form == "bounded-linear")
            ):
                raise StudyError('`tangent` gives a "bounded-linear" function, and needs a [choice] model to touch.')
            if keys.forecast:
                study.table(keys.forecast, "forecast")
            if keys.file is None:
                return cls(study, keys, None, _given(study, keys))
            model = RidershipModel(**keys.given(*(field.name for field in fields(RidershipModel))))
            return cls(study, keys, (model, study.table(FileKeys(file=keys.file), "ridership", keys)), None)

    def check(self) -> DemandFunction:
        """Read and check the data. Returns a stand-in with the function's variables."""
        names = list(self.keys.tangent or ())
        if self.given:
            return self.given.function if isinstance(self.given, RidershipFit) else self.given
        if self.fitting:
            with located(self.study.place("ridership")):
                Observations.read(self.fitting[0], kept_rows(self.fitting[1], self.keys.keep))
            names = [*self.keys.variables, *self.keys.controls]
        return DemandFunction("semi-log", dict.fromkeys(names, -1e-9), 0.0)

    def solve(self, choice: Predictor | None) -> tuple[DemandFunction | RidershipFit, Section]:
        keys, draft = self.keys, Draft("ridership", "Demand function")
        with located(self.study.place("ridership")):
            if self.fitting:
                found: DemandFunction | RidershipFit = self.fitting[0].fit(self.fitting[1], keep=keys.keep)
            elif self.given:
                found = self.given
            else:
                assert choice is not None and keys.tangent is not None
                found = DemandFunction.tangent_to(choice.transit_demand(keys.transit, "-1"), keys.base, keys.tangent)
            if isinstance(found, RidershipFit):
                show_fit(draft, found)
            else:
                show_function(draft, found, tangent=bool(keys.tangent))
            if keys.elasticities and "fare" in keys.elasticities:
                for message in fare_cautions(keys.elasticities["fare"]):
                    warn(message)
            if keys.forecast:
                table = self.study.table(keys.forecast, "forecast")
                draft.show("forecast", "Forecast", table.to_frame().assign(forecast_trips=found.predict(table)))
        return found, draft.finished()


def _given(study: Study, keys: RidershipKeys) -> DemandFunction | RidershipFit | None:
    if keys.elasticities is not None:
        return DemandFunction.from_elasticities(keys.elasticities, keys.form, keys.base)
    if keys.coefficients is not None:
        usual = list(keys.coefficients) if keys.form in ("log-log", "poisson") else []
        return DemandFunction(
            keys.form, keys.coefficients, keys.constant, usual if keys.logged is None else keys.logged
        )
    saved = study.saved_model(keys.model) if keys.model else None
    if isinstance(saved, Predictor):
        raise StudyError(f"{keys.model} holds a choice model, not a demand function. Name it in [choice].")
    return saved
