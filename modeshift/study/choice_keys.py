"""The keys of [choice], and the model that they state."""

from collections.abc import Mapping
from typing import Any, Literal

from demand import (
    Alternative,
    CaptiveSegments,
    ChoiceModel,
    LatentClasses,
    Mixing,
    ObservedSegments,
    Parameter,
    Predictor,
    chavis_gayah,
)
from demand.families.segments import Segments
from modeshift.errors import StudyError
from modeshift.study.keys import Keys, Text, Texts, key
from modeshift.study.loading import Study

_PUBLISHED = "chavis-gayah-"


class ParameterKeys(Keys):
    """How one parameter is estimated."""

    start: float | None = key(None, "Where the search begins; also the prior of [design].")
    lower: float | None = key(None, "A bound.")
    upper: float | None = key(None, "A bound.")
    fixed: float | None = key(None, "Its value, if it is not to be estimated.")
    sign: Literal["negative", "positive", "any"] | None = key(None, "The sign to expect; another draws a warning.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        if isinstance(given, int | float):
            raise StudyError(
                f"a bare number could be a start or a value. Write {{ start = {given} }} or {{ fixed = {given} }}."
            )
        return given


class AlternativeKeys(Keys):
    """One alternative."""

    utility: Text | None = key(None, "An expression in parameters and columns.")
    available: Text | None = key(None, "An expression; by default it is always available.")
    code: Text | None = key(None, "What the data call it, if not by its name.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        return {"utility": given} if isinstance(given, str) else given


class SegmentKeys(Keys):
    """Segmented logit."""

    kind: Literal["observed", "captive", "latent"] = key(..., "How people are told apart.")
    by: str | None = key(None, "Observed: a column or an expression.")
    levels: Texts | None = key(None, "Observed: the segments, needed only for a typed-in model.")
    shared: Texts | None = key(None, "Observed, latent: the parameters that all segments share.")
    separate: Texts | None = key(None, "Observed, latent: the only parameters that differ.")
    classes: int | list[int] | None = key(
        None, "Latent: how many; or several counts, of which the best by BIC is kept."
    )
    starts: int | None = key(None, "Latent: how many random starts, by default 20.")
    traits: list[str] | dict[str, Text] | None = key(None, "Latent, captive: what membership depends on.")
    mode: str | None = key(None, "Captive: the alternative that non-traders take.")
    method: Literal["joint", "two-step"] | None = key(None, "Captive: by default `joint`.")

    @property
    def counts(self) -> list[int]:
        return (
            sorted(set(self.classes))
            if isinstance(self.classes, list)
            else [2 if self.classes is None else self.classes]
        )

    def build(self, seed: int) -> Segments:
        required, *optional = {
            "observed": ("by", "levels", "shared", "separate"),
            "captive": ("mode", "traits", "method"),
            "latent": ("kind", "classes", "traits", "starts", "shared", "separate"),
        }[self.kind]
        if stray := self.model_fields_set - {"kind", required, *optional}:
            raise StudyError(f"{self.kind} segments take no `{min(stray)}`. Remove it.")
        if getattr(self, required) is None:
            raise StudyError(f"{self.kind} segments need `{required}`. Add it.")
        if self.kind == "latent":
            return LatentClasses(max(self.counts, default=0), seed=seed, **self.given(*optional[1:]))
        return (ObservedSegments if self.kind == "observed" else CaptiveSegments)(**self.given(required, *optional))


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

    parameters: dict[str, ParameterKeys] = key({}, "A list of names, or a table of `start`, `lower`, `upper`, `fixed`.")
    alternatives: dict[str, AlternativeKeys] = key({}, "By name.")
    nests: dict[str, list[str] | dict[str, float | str]] = key({}, "By name: the members, or each one's allocation.")
    segments: SegmentKeys | None = key(None, "See below.")
    random: dict[str, str] = key(
        {}, "By coefficient: `normal`, `lognormal`, `negative-lognormal`, `triangular` or `error-component`."
    )
    correlated: Texts = key([], "Random coefficients that are correlated.")
    draws: int = key(500, "For each respondent.")
    sequence: Literal["sobol", "halton"] = key("sobol", "Scrambled Sobol points, or plain Halton ones.")
    published: str | None = key(None, "Such as `chavis-gayah-1a`. With a survey it is fitted afresh.")
    captive_mode: str | None = key(None, "For `chavis-gayah-3a` and `3b`.")
    model: str | None = key(None, "A saved model, or its folder of results. With a survey it is fitted afresh.")

    @classmethod
    def shorthand(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        given = {name: value for name, value in given.items() if (name, value is False) != ("validation", True)}
        names = given.get("parameters")
        if isinstance(names, list | tuple):
            if len(set(map(str, names))) < len(names):
                raise StudyError("`parameters` lists a name twice. List each once.")
            given["parameters"] = {str(name): {} for name in names}
        return given

    def ready_made(self, study: Study) -> Predictor | None:
        """The published or saved model, if one is named."""
        stated = self.model_fields_set & {"parameters", "alternatives", "nests", "segments", "random"}
        if sum(map(bool, (stated, self.published, self.model))) > 1:
            raise StudyError("A model is either stated here, `published`, or a saved `model`. Keep one of the three.")
        if self.published:
            return chavis_gayah(self.published.lower().removeprefix(_PUBLISHED), captive_mode=self.captive_mode)
        if self.captive_mode:
            raise StudyError("`captive_mode` goes with `published`. For your own model, use [choice.segments].")
        saved = study.saved_model(self.model) if self.model else None
        if saved is not None and not isinstance(saved, Predictor):
            raise StudyError(f"{self.model} holds a demand function, not a choice model. Name it in [ridership].")
        return saved

    def build(self, study: Study, need_utilities: bool = True) -> ChoiceModel:
        if ready := self.ready_made(study):
            return ready.model
        if need_utilities and (bare := [name for name, own in self.alternatives.items() if own.utility is None]):
            raise StudyError(f'Alternative {bare[0]!r} has no `utility`. Give one, if only "0".')
        if not self.random and (stray := self.model_fields_set & {"correlated", "sequence"}):
            raise StudyError(f"`{min(stray)}` applies to random coefficients. List them in [choice.random].")
        seed = study.top.seed
        distributions: Any = {name: kind.lower() for name, kind in self.random.items()}
        return ChoiceModel(
            {name: Alternative(own.utility or "0", own.available, own.code) for name, own in self.alternatives.items()},
            {name: Parameter(**own.model_dump()) for name, own in self.parameters.items()},
            self.nests,
            self.segments.build(seed) if self.segments else None,
            Mixing(distributions, self.draws, self.correlated, self.sequence, seed) if self.random else None,
        )

    def typed_in(self, study: Study, starts_too: bool = False) -> Predictor:
        """The model with the values that the study gives it."""
        if ready := self.ready_made(study):
            return ready
        model = self.build(study)
        starts = {name: p.first() for name, p in model.all_parameters.items() if starts_too and p.start is not None}
        return model.with_values(starts)


class ChoiceKeys(ModelKeys):
    """A choice model, and what to work out from it."""

    name: str = key("main", "Its heading among the models of [compare].")
    engine: Literal["modeshift", "biogeme"] = key("modeshift", "Which program fits it.")
    cross_check: bool = key(False, "Also fit it with the other engine.")
    ratios: dict[str, str] = key({}, "By name: expressions in the parameters, such as `60 * b_time / b_cost`.")
    intervals: Literal["delta", "krinsky-robb", "bootstrap"] = key("delta", "For the ratios.")
    replicates: int | None = key(None, "Draws or refits for those intervals; by default 10,000 or 200.")
    elasticities: Texts = key([], "Columns to give own and cross elasticities to.")
    arc_change: float | None = key(None, "Makes them arc elasticities, for a change such as 0.1 (a tenth).", le=2)
    marginal_effects: Texts = key([], "Columns to give marginal effects of.")
    what_if: dict[str, dict[str, Text]] = key({}, "By name: columns, and the expressions that replace them.")
    wald: Texts = key([], "Restrictions to test one by one, such as `b_wait == 2 * b_ride`.")
    hausman_mcfadden: Texts = key([], "Alternatives to leave out, one by one.")
    validation: ValidationKeys | None = key(None, "See below.")
