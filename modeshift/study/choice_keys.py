"""The keys of [choice], and the model that they state."""

from collections.abc import Mapping
from typing import Any, Literal

from demand import (
    Alternative,
    CaptiveSegments,
    Categorical,
    ChoiceModel,
    LatentClasses,
    Mixing,
    ObservedSegments,
    Parameter,
    Predictor,
    chavis_gayah,
)
from demand.specification.segments import Segments
from modeshift.errors import StudyError
from modeshift.study.attitude_keys import AttitudeKeys
from modeshift.study.keys import Keys, Text, Texts, key
from modeshift.study.loading import Study

_PUBLISHED_PREFIX = "chavis-gayah-"
_KEYS_OF_SEGMENTS = {
    "observed": {"by", "levels", "shared", "separate"},
    "captive": {"mode", "traits", "method"},
    "latent": {"classes", "traits", "starts", "shared", "separate"},
}
_SHORTHAND_KEYS = ("utility", "available", "terms", "constants", "prefix")
_KEYS_THAT_STATE_A_MODEL = {
    *_SHORTHAND_KEYS,
    "lambdas",
    "categories",
    "parameters",
    "alternatives",
    "nests",
    "segments",
    "random",
    "attitudes",
}


class ParameterKeys(Keys):
    """How one parameter is estimated."""

    start: float | None = key(None, "The value at which the search begins; also the parameter's prior in [design].")
    lower: float | None = key(None, "The least value that the estimate may take.")
    upper: float | None = key(None, "The greatest value that the estimate may take.")
    fixed: float | None = key(None, "The parameter's value, if it is not to be estimated.")
    sign: Literal["negative", "positive", "any"] | None = key(
        None, "The sign to expect. An estimate of the other sign draws a warning."
    )

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        if isinstance(given, int | float):
            raise StudyError(
                f"a bare number could be a start or a value. Write {{ start = {given} }} or {{ fixed = {given} }}."
            )
        return given

    def build(self) -> Parameter:
        return Parameter(self.start, self.lower, self.upper, fixed=self.fixed, sign=self.sign)


class AlternativeKeys(Keys):
    """One alternative."""

    utility: Text | None = key(None, "The alternative's utility: an expression in parameters and columns.")
    available: Text | None = key(
        None, "An expression that is true where the alternative can be chosen; by default it always can."
    )
    code: Text | None = key(None, "What the data call the alternative, if not by its name.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return {"utility": given} if isinstance(given, str) else given

    def build(self) -> Alternative:
        return Alternative(self.utility or "0", self.available, self.code)


class CategoryKeys(Keys):
    """One categorical column. A level alone is the base."""

    base: Text | None = key(None, "The level that has no parameter; by default the first.")
    coding: Literal["dummy", "effects"] = key(
        "dummy", "Whether the base has a utility of 0, or minus the sum of the other levels'."
    )
    levels: list[Text] | None = key(None, "Every value that the column may hold; by default the survey's, sorted.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return {"base": given} if isinstance(given, str | int | float) else given

    def build(self) -> Categorical:
        return Categorical(self.base, self.coding, self.levels)


class SegmentKeys(Keys):
    """Segmented logit."""

    kind: Literal["observed", "captive", "latent"] = key(..., "How the segments are told apart.")
    by: str | None = key(None, "Observed: the column or expression whose values are the segments.")
    levels: Texts | None = key(None, "Observed: the segments' names, needed only for a typed-in model.")
    shared: Texts | None = key(None, "Observed, latent: the parameters that all segments share.")
    separate: Texts | None = key(None, "Observed, latent: the only parameters that differ between segments.")
    classes: int | list[int] | None = key(
        None, "Latent: the number of classes, by default 2; or several numbers, of which the best by BIC is kept."
    )
    starts: int | None = key(None, "Latent: the number of random starts of the search, by default 20.")
    traits: list[str] | dict[str, Text] | None = key(
        None, "Latent, captive: the columns, or named expressions, on which membership depends."
    )
    mode: str | None = key(None, "Captive: the alternative that non-traders take.")
    method: Literal["joint", "two-step"] | None = key(
        None, "Captive: `two-step` counts all who always chose the mode as non-traders; `joint`, the default, need not."
    )

    @property
    def counts(self) -> list[int]:
        """The numbers of latent classes to fit, in order."""
        if isinstance(self.classes, list):
            return sorted(set(self.classes))
        return [LatentClasses.classes if self.classes is None else self.classes]

    def build(self, seed: int) -> Segments:
        """The segments. Of several numbers of classes, it has the largest."""
        if misplaced := self.model_fields_set - {"kind", *_KEYS_OF_SEGMENTS[self.kind]}:
            raise StudyError(f"{self.kind} segments take no `{min(misplaced)}`. Remove it.")
        if self.kind == "observed":
            if self.by is None:
                raise StudyError("observed segments need `by`. Add it.")
            return ObservedSegments(self.by, **self.given("levels", "shared", "separate"))
        if self.kind == "captive":
            if self.mode is None:
                raise StudyError("captive segments need `mode`. Add it.")
            return CaptiveSegments(self.mode, **self.given("traits", "method"))
        options = self.given("traits", "starts", "shared", "separate")
        return LatentClasses(max(self.counts, default=0), seed=seed, **options)


class ValidationKeys(Keys):
    """Cross-validation by respondent. `validation = true` takes the defaults."""

    folds: int = key(5, "How many parts the respondents are split into.")
    by: str | None = key(None, "A column or expression within whose values shares are compared.")
    yardstick: bool = key(True, "Whether to score gradient-boosted trees as well.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return {} if given is True else given


class ModelKeys(Keys):
    """A choice model: stated here, published, or saved earlier."""

    parameters: dict[str, ParameterKeys] = key(
        {}, "The parameters: a list of names, or for each name its `start`, `lower`, `upper` or `fixed`."
    )
    alternatives: dict[str, AlternativeKeys] = key(
        {}, "The alternatives, by name. Text alone is the utility. With `utility`, a list of names will do."
    )
    utility: Text | None = key(
        None,
        "A utility that every alternative has, besides its own. `{alt}` stands for its name, `{code}` for its code.",
    )
    available: Text | None = key(None, "A condition that every alternative must meet, besides its own.")
    terms: dict[str, Text] = key({}, "Named expressions for utilities to use. They may hold parameters and `{alt}`.")
    constants: bool | str = key(
        False, "The one alternative that has no constant, or `true` for the first. Each other gets `asc_NAME`."
    )
    prefix: Texts = key([], "Beginnings of names, such as `b_`. Such names are parameters, without being listed.")
    categories: dict[str, CategoryKeys] = key(
        {}, "The categorical columns: a list, or for each its `base`, `coding` or `levels`."
    )
    nests: dict[str, list[str] | dict[str, float | str]] = key(
        {}, "The nests, by name: a list of members or, to cross-nest, each member's allocation."
    )
    lambdas: dict[str, str] = key({}, "For any nest, the name of its parameter. Nests may share one.")
    segments: SegmentKeys | None = key(None, "Segments of people whose tastes differ.")
    random: dict[str, str] = key(
        {},
        "Each random coefficient's distribution: `normal`, `lognormal`, `negative-lognormal`, `triangular`, "
        "`uniform` or `error-component`.",
    )
    correlated: Texts = key([], "The random coefficients that are correlated with one another.")
    draws: int = key(500, "The number of draws of the random coefficients for each respondent.")
    within: Texts = key([], "The random coefficients that also vary between one respondent's choices.")
    within_draws: int = key(32, "The number of draws for each choice of the coefficients that are listed in `within`.")
    sequence: Literal["sobol", "halton"] = key(
        "sobol", "Whether the draws are scrambled Sobol points or plain Halton ones."
    )
    attitudes: dict[str, AttitudeKeys] = key({}, "Latent variables that ordered answers measure, by name.")
    published: str | None = key(
        None, "A published model, such as `chavis-gayah-1a`. With a survey it is fitted afresh."
    )
    captive_mode: str | None = key(None, "The mode that non-traders take in `chavis-gayah-3a` and `chavis-gayah-3b`.")
    model: str | None = key(None, "A saved model, or its folder of results. With a survey it is fitted afresh.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        expanded = dict(given)
        if expanded.get("validation") is False:
            del expanded["validation"]
        for listed in ("parameters", "alternatives", "categories"):
            names = expanded.get(listed)
            if isinstance(names, list | tuple) and not any(isinstance(name, Mapping) for name in names):
                if len(set(map(str, names))) < len(names):
                    raise StudyError(f"`{listed}` lists a name twice. List each once.")
                expanded[listed] = {str(name): {} for name in names}
        return expanded

    def build(self, study: Study, need_utilities: bool = True) -> ChoiceModel:
        """The model. Without `need_utilities`, a missing utility is 0, as will do for describing a survey."""
        if ready := self._ready_made(study):
            return ready.model
        for name, alternative in self.alternatives.items():
            if need_utilities and alternative.utility is None and self.utility is None and not self.constants:
                raise StudyError(f'Alternative {name!r} has no `utility`. Give one, if only "0".')
        mixing = self._mixing(study.top.seed)
        alternatives = {name: alternative.build() for name, alternative in self.alternatives.items()}
        return ChoiceModel(
            alternatives if alternatives or self.utility is None else None,
            {name: parameter.build() for name, parameter in self.parameters.items()},
            self.nests,
            self.segments.build(study.top.seed) if self.segments else None,
            mixing,
            attitudes={name: attitude.build() for name, attitude in self.attitudes.items()},
            lambdas=self.lambdas,
            categories={column: category.build() for column, category in self.categories.items()},
            **self.given(*_SHORTHAND_KEYS),
        )

    def typed_in(self, study: Study, starts_too: bool = False) -> Predictor:
        """The model with the values that the study gives it: those fixed and, with `starts_too`, the starts."""
        if ready := self._ready_made(study):
            return ready
        model = self.build(study)
        if not starts_too:
            return model.with_values()
        parameters = model.all_parameters
        return model.with_values(
            {name: parameter.initial_value() for name, parameter in parameters.items() if parameter.start is not None}
        )

    def _ready_made(self, study: Study) -> Predictor | None:
        """The published or saved model, if one is named."""
        sources = [self.model_fields_set & _KEYS_THAT_STATE_A_MODEL, self.published, self.model]
        if len([source for source in sources if source]) > 1:
            raise StudyError("A model is either stated here, `published`, or a saved `model`. Keep one of the three.")
        if self.published:
            return chavis_gayah(self.published.lower().removeprefix(_PUBLISHED_PREFIX), captive_mode=self.captive_mode)
        if self.captive_mode:
            raise StudyError("`captive_mode` goes with `published`. For your own model, use [choice.segments].")
        if not self.model:
            return None
        saved = study.saved_model(self.model)
        if not isinstance(saved, Predictor):
            raise StudyError(f"{self.model} holds a demand function, not a choice model. Name it in [ridership].")
        return saved

    def _mixing(self, seed: int) -> Mixing | None:
        if "within_draws" in self.model_fields_set and not self.within:
            raise StudyError("`within_draws` applies to the coefficients in `within`. List them, or remove it.")
        if self.random:
            distributions: Any = {name: kind.lower() for name, kind in self.random.items()}  # the model checks them
            return Mixing(
                distributions, self.draws, self.correlated, self.sequence, seed, self.within, self.within_draws
            )
        if misplaced := self.model_fields_set & {"correlated", "sequence", "within"}:
            raise StudyError(f"`{min(misplaced)}` applies to random coefficients. List them in [choice.random].")
        return None


class ChoiceKeys(ModelKeys):
    """A choice model, and what to work out from it."""

    name: str = key("main", "The model's heading among those of [compare].")
    engine: Literal["modeshift", "biogeme"] = key("modeshift", "Which program fits the model.")
    cross_check: bool = key(False, "Whether to fit the model with the other engine too, and show both.")
    ratios: dict[str, str] = key(
        {}, "Functions of the parameters to report with intervals, by name, such as `60 * b_time / b_cost`."
    )
    ratios_at: dict[str, list[int | float | str] | int | float | str] = key(
        {}, "For each column that the ratios read, such as income, the value or values at which they are given."
    )
    ratio_distributions: Texts = key([], "The names of those `ratios` whose distribution over the sample is given.")
    conditional_coefficients: bool = key(
        False, "Whether to give each respondent's coefficients, and `ratio_distributions`, given their choices."
    )
    check_draws: bool = key(False, "Whether to fit again on twice as many draws, and show how far the estimates move.")
    intervals: Literal["delta", "krinsky-robb", "bootstrap"] = key("delta", "The method of the ratios' intervals.")
    replicates: int | None = key(
        None, "The number of Krinsky-Robb draws or bootstrap refits for the ratios; by default 10,000 or 200."
    )
    elasticities: Texts = key([], "The columns to which the shares' own and cross elasticities are given.")
    arc_change: float | None = key(
        None, "A proportional change, such as 0.1 (a tenth), for which to give arc and not point elasticities.", le=2
    )
    marginal_effects: Texts = key([], "The columns whose marginal effects on the shares are given.")
    what_if: dict[str, dict[str, Text]] = key(
        {}, "Cases to predict shares for, by name. Each gives columns, and the expressions that replace them."
    )
    wald: Texts = key([], "Restrictions to test one by one, such as `b_wait == 2 * b_ride`.")
    hausman_mcfadden: Texts = key(
        [], "Alternatives to leave out, one by one, to test independence of irrelevant alternatives (IIA)."
    )
    validation: ValidationKeys | None = key(None, "Cross-validation of the model, on respondents that it has not seen.")
