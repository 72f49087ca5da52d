"""The [choice] and [compare] sections: fitting a model, or taking one as given."""

import warnings
from dataclasses import dataclass

import pandas as pd

from demand import ChoiceFit, ChoiceModel, ModelWarning, Predictor, compare, fit_class_counts
from demand.analysis.comparison import best_by_bic
from demand.biogeme.engine import check_installed
from modeshift.errors import StudyError, located, warn
from modeshift.report.fit import choice_draft, show_class_counts, show_comparison, show_fit, show_given
from modeshift.report.section import Draft, Section
from modeshift.study.after_fit import NEED_A_FIT, NEED_A_SURVEY, run_analyses
from modeshift.study.choice_keys import ChoiceKeys, ModelKeys
from modeshift.study.keys import validate
from modeshift.study.loading import Study
from modeshift.study.survey import PreparedSurvey, prepare_survey
from survey_data import Survey, Table

_SHARES_FINDING = (
    "Each of those choices is one set of shares. It counts as one observation, however many travellers it stands for."
)


@dataclass(frozen=True)
class ChoicePlan:
    """Everything read and checked, and nothing yet fitted.

    Attributes:
        study: The study.
        keys: Its [choice] section.
        model: The model that the section states.
        data: The survey to fit it to; None if the study has none.
        given: Without a survey, the model with its typed-in, published or saved values.
        compared: The models of [compare], by name.
    """

    study: Study
    keys: ChoiceKeys
    model: ChoiceModel
    data: PreparedSurvey | None
    given: Predictor | None
    compared: dict[str, ChoiceModel]

    @classmethod
    def read(cls, study: Study, rehearsed: tuple[pd.DataFrame, Table] | None) -> "ChoicePlan":
        """`rehearsed` is a simulated export and its design, for a [survey] that names no file."""
        keys = study.section("choice", ChoiceKeys)
        compared = {name: _read_compared(study, name) for name in study.top.compare}
        with located(study.place("choice")):
            model = keys.build(study)
            if keys.engine == "biogeme" or keys.cross_check:
                check_installed()
            if study.has("survey"):
                return cls(study, keys, model, prepare_survey(study, model, rehearsed), None, compared)
            given = keys.typed_in(study, starts_too=_plans_a_survey(study) and not study.has("markets"))
            _check_needs_no_survey(keys, given, compared)
            return cls(study, keys, model, None, given, compared)

    def check(self) -> Predictor:
        """Read every utility on the survey, and look for parameters that it cannot settle. Returns a stand-in."""
        if self.given:
            return self.given
        for name, model in self.compared.items():
            with located(self.study.place(f"compare.{name}")):
                model.check_survey(self._survey)
        with located(self.study.place("choice")):
            checked = self.model.check_survey(self._survey)
        for message in checked.warnings:
            warn(message)
        return checked.stand_in

    def solve(self) -> tuple[Predictor, list[Section]]:
        """The fitted or given model, and the sections of the survey, the model and any comparison."""
        top = self.study.top
        simulated = self.data is not None and self.data.simulated
        draft = choice_draft()
        with located(self.study.place("choice")):
            model = self.given or self._fit(draft)
            if isinstance(model, ChoiceFit):
                show_fit(draft, model, simulated)
                if self.data and self._survey.has_only_shares:
                    draft.findings.append(_SHARES_FINDING)
                run_analyses(draft, self.keys, model, top.seed, top.currency)
                if self.given:
                    _pass_on(model, "The saved model came with a warning. ")
            else:
                show_given(draft, model, with_finding=not _plans_a_survey(self.study))

        sections = [self.data.section] if self.data else []
        sections.append(draft.finished())
        if self.compared and isinstance(model, ChoiceFit):
            fits = {self.keys.name: model} | {name: self._fit_compared(name) for name in self.compared}
            sections.append(show_comparison(compare(fits), simulated))
        return model, sections

    @property
    def _survey(self) -> Survey:
        assert self.data is not None
        return self.data.survey

    def _fit(self, draft: Draft) -> ChoiceFit:
        """The fit; or, if several numbers of classes are listed, the best of their fits."""
        counts = self.keys.segments.counts if self.keys.segments else []
        if len(counts) < 2:
            return self.model.fit(self._survey, engine=self.keys.engine)
        fits = fit_class_counts(self.model, self._survey, counts, engine=self.keys.engine)
        kept = best_by_bic(fits)
        show_class_counts(draft, fits, kept)
        _pass_on(fits[kept])
        return fits[kept]

    def _fit_compared(self, name: str) -> ChoiceFit:
        with located(self.study.place(f"compare.{name}")), warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            fit = self.compared[name].fit(self._survey)
        _pass_on(fit, f"Model {name!r}: ")
        return fit


def _plans_a_survey(study: Study) -> bool:
    """Whether the model's values may be mere priors."""
    return study.has("design") or study.has("rehearsal")


def _read_compared(study: Study, name: str) -> ChoiceModel:
    with located(study.place(f"compare.{name}")):
        keys = validate(ModelKeys, study.top.compare[name], study.source, ("compare", name), None)
        if not (keys.alternatives or keys.utility or keys.published or keys.model):
            raise StudyError("It inherits nothing from [choice]. State its `parameters` and `alternatives`.")
        return keys.build(study)


def _check_needs_no_survey(keys: ChoiceKeys, given: Predictor, compared: dict[str, ChoiceModel]) -> None:
    asked = {name for name, value in keys if value}
    impossible = asked & NEED_A_SURVEY
    if not isinstance(given, ChoiceFit):
        impossible |= asked & NEED_A_FIT
    if impossible or compared:
        raise StudyError(f"`{min(impossible, default='compare')}` needs a fit. Add a [survey], or remove it.")


def _pass_on(fit: ChoiceFit, prefix: str = "") -> None:
    """Give a fit's recorded warnings as the study's."""
    for message in fit.warnings:
        warn(prefix + message)
