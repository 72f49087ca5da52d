"""The [choice] section: fitting a model, or taking one as given."""

import warnings
from dataclasses import dataclass

import pandas as pd

from demand import ChoiceFit, ChoiceModel, ModelWarning, Predictor, compare, fit_class_counts
from demand.biogeme.engine import check_installed
from demand.estimation.estimate import prepare
from demand.estimation.independent import check_identified
from demand.estimation.suspects import missing_codes
from modeshift.errors import StudyError, located, warn
from modeshift.report.fit import show_comparison, show_fit
from modeshift.report.section import Draft, Section
from modeshift.study.after_fit import show_requests
from modeshift.study.choice_keys import ChoiceKeys, ModelKeys
from modeshift.study.keys import validate
from modeshift.study.loading import Study
from modeshift.study.survey import PreparedSurvey, prepare_survey
from survey_data import Survey, Table
from survey_data.derivation import needed

_NEED_A_SURVEY = {"cross_check", "elasticities", "marginal_effects", "what_if", "hausman_mcfadden", "validation"}


@dataclass(frozen=True)
class ChoicePlan:
    """Everything read and checked, and nothing yet fitted."""

    study: Study
    keys: ChoiceKeys
    model: ChoiceModel
    data: PreparedSurvey | None
    given: Predictor | None
    rivals: dict[str, ChoiceModel]

    @classmethod
    def read(cls, study: Study, rehearsed: tuple[pd.DataFrame, Table] | None) -> "ChoicePlan":
        keys, rivals = study.section("choice", ChoiceKeys), {}
        for name, content in study.top.compare.items():
            with located(study.place(f"compare.{name}")):
                own = validate(ModelKeys, content, study.source, ("compare", name), None)
                if not (own.alternatives or own.published or own.model):
                    raise StudyError("It inherits nothing from [choice]. State its `parameters` and `alternatives`.")
                rivals[name] = own.build(study)
        with located(study.place("choice")):
            model = keys.build(study)
            if keys.engine == "biogeme" or keys.cross_check:
                check_installed()
            if study.has("survey"):
                return cls(study, keys, model, prepare_survey(study, model, rehearsed), None, rivals)
            given = keys.typed_in(
                study, starts_too=not study.has("markets") and (study.has("design") or study.has("rehearsal"))
            )
            asked = {name for name in keys.model_fields_set if getattr(keys, name)}
            needs = _NEED_A_SURVEY | (set() if isinstance(given, ChoiceFit) else {"ratios", "wald"})
            if stray := asked & needs or (rivals and {"compare"}):
                raise StudyError(f"`{min(stray)}` needs a fit. Add a [survey], or remove it.")
            return cls(study, keys, model, None, given, rivals)

    def check(self) -> Predictor:
        """Read every utility on the survey, and look for parameters that it cannot settle. Returns a stand-in."""
        if self.given:
            return self.given
        for name, model in {**{f"compare.{name}": m for name, m in self.rivals.items()}, "choice": self.model}.items():
            with located(self.study.place(name)):
                sample = prepare(model, self._survey)
                check_identified(sample)
        for message in missing_codes(sample):
            warn(message)
        starts = {name: 1.0 if name.startswith("lambda_") else -0.01 for name in sample.space.free}
        stand_in = sample.model.with_values(sample.space.values(sample.space.start(starts)))
        return stand_in.plain(derivation=needed(self._survey.table.derivation, sample.model.columns)[0])

    def solve(self) -> tuple[Predictor, list[Section]]:
        draft, simulated = Draft("choice", "Choice model"), bool(self.data and self.data.simulated)
        with located(self.study.place("choice")):
            model = self.given or self._fit(self._survey, draft)
            if isinstance(model, ChoiceFit):
                show_fit(draft, model, simulated)
                show_requests(draft, self.keys, model, self.study.top.seed, self.study.top.currency)
                for message in model.warnings if self.given else ():
                    warn(f"The saved model came with a warning. {message}")
            else:
                draft.facts |= {"model": model.model.name, "fitted": False}
                draft.show("parameters", "Coefficients, as given", model.params.to_frame(), keyed=True)
                if not self.study.has("design") and not self.study.has("rehearsal"):
                    draft.findings.append(
                        f"The {model.model.name} was given, not fitted, so it has no standard errors."
                    )
        sections = [*([self.data.section] if self.data else []), draft.finished()]
        if self.rivals and isinstance(model, ChoiceFit):
            fits = {self.keys.name: model} | {name: self._fit_rival(name) for name in self.rivals}
            sections.append(show_comparison(compare(fits), simulated))
        return model, sections

    @property
    def _survey(self) -> Survey:
        assert self.data is not None
        return self.data.survey

    def _fit(self, survey: Survey, draft: Draft) -> ChoiceFit:
        segments = self.keys.segments
        if not (segments and len(segments.counts) > 1):
            return self.model.fit(survey, engine=self.keys.engine)
        fits = fit_class_counts(self.model, survey, segments.counts, engine=self.keys.engine)
        columns = ["estimated_parameters", "loglike", "bic", "converged"]
        table = pd.DataFrame([fit.statistics for fit in fits.values()], pd.Index(fits, name="classes"))[columns]
        count = min(fits, key=lambda count: (not fits[count].converged, fits[count].bic))
        draft.show(
            "class_counts", "Number of classes", table.assign(kept=table.index == count), "The lowest BIC is kept."
        )
        for message in fits[count].warnings:
            warn(message)
        return fits[count]

    def _fit_rival(self, name: str) -> ChoiceFit:
        with located(self.study.place(f"compare.{name}")), warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            fit = self.rivals[name].fit(self._survey)
        for message in fit.warnings:
            warn(f"Model {name!r}: {message}")
        return fit
