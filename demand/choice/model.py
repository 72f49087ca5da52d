"""`ChoiceModel`, and the two things that it makes: a `Predictor` from given values, and a `ChoiceFit` from a survey."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast, get_args

from demand.analysis.calibration import calibrated_values
from demand.analysis.comparison import Comparison
from demand.biogeme.engine import solve_with_biogeme
from demand.choice.plots import FitPlots, PredictionPlots
from demand.errors import ModelError, ModelWarning
from demand.estimation.estimate import fitted_model, solve
from demand.estimation.independent import check_identified
from demand.estimation.missing_codes import missing_codes
from demand.estimation.rank_condition import check_rank_condition
from demand.estimation.sample import Sample
from demand.estimation.starts import moved_into_domain
from demand.model_file import model_json
from demand.specification.attitudes import Attitude
from demand.specification.binding import read_availability
from demand.specification.categories import Categorical
from demand.specification.kernel import Members
from demand.specification.model import Alternative, Specification
from demand.specification.parameterised import Data
from demand.specification.parameters import Parameter
from demand.specification.placeholders import has_placeholder
from demand.specification.random_coefficients import Mixing
from demand.specification.segments import Segments
from demand.specification.shorthand import Shorthand
from survey_data import Survey
from survey_data.errors import LISTS, expect
from survey_data.files import write_atomically
from survey_data.screening import Attribute, Description, describe
from survey_data.situations import Layout

Engine = Literal["modeshift", "biogeme"]

_STAND_IN_TASTE = -0.01  # small, so that no utility overflows; and negative, as a cost coefficient must be


@dataclass(frozen=True, init=False)
class ChoiceModel(Specification):
    """A multinomial, nested or cross-nested logit, optionally segmented or with random coefficients.

    In multinomial logit, an available alternative with utility V is chosen with probability ``exp(V) / sum(exp(V))``.
    A nest with parameter lambda competes as one alternative of utility ``lambda * log(sum(exp(V / lambda)))``.
    Segments and random coefficients average those probabilities over people's tastes.

    Args:
        alternatives: For each name, its utility or an `Alternative`. A utility is an expression in parameters and
            columns, and need not be linear in either. With `utility`, a list of names will do. Leave it out if
            the alternatives have no names, and are the rows of a long table.
        parameters: Their names, or for each name a `Parameter`. Those that the model adds itself (``lambda_NEST``,
            ``sd_NAME``, ``NAME_class1``) need be listed only to start, bound or fix them.
        nests: For each nest, its alternatives and inner nests; or, to cross-nest, each member's allocation, which is a
            number from 0 to 1 or an expression. A nest's lambda lies in (0, 1], and is at most its parent's,
            unless it is given an upper bound above 1.
        segments: `ObservedSegments`, `CaptiveSegments` or `LatentClasses`.
        random: For each random coefficient its distribution, or a `Mixing`. It does not go with observed segments.
        attitudes: For each latent variable that utilities use by name, its `Attitude`. It makes a hybrid choice model,
            which has neither `segments` nor `random`.
        lambdas: For any nest, the name of its parameter in place of ``lambda_NEST``. Nests may share one.
        categories: For each categorical column, a `Categorical` or its base level; or a list of such columns.
        unlabelled: Whether the alternatives are only places in a long table's situations, which grow to suit the
            table. Leaving `alternatives` out sets it.
        utility: A utility that every alternative has, besides its own. Here, in the other expressions and in the names
            of `parameters` and `categories`, ``{alt}`` stands for the alternative's name and ``{code}`` for its code.
        available: A condition that every alternative must meet, besides its own.
        terms: Named expressions, which utilities, conditions and other terms may use. They may hold parameters.
        constants: The one alternative that has no constant, or True for the first. Each other gets ``asc_NAME``.
        prefix: One or several beginnings of names, such as "b_". Such names are parameters, without being listed.

    Raises:
        ModelError: The alternatives, parameters, nests, segments or random coefficients do not fit together.
        ExpressionError: An expression cannot be read.

    Example:
        >>> import pandas as pd
        >>> from demand import ChoiceModel
        >>> from survey_data import Survey
        >>> trips = pd.DataFrame({"fare": [1, 1, 1, 1, 3, 3, 3, 3], "mode": ["bus"] * 3 + ["walk"] * 4 + ["bus"]})
        >>> model = ChoiceModel({"bus": "asc_bus + b_fare * fare", "walk": "0"}, ["asc_bus", "b_fare"])
        >>> model.fit(Survey(trips, choice="mode")).params.round(3).to_dict()
        {'asc_bus': 2.197, 'b_fare': -1.099}
    """

    def __init__(
        self,
        alternatives: Mapping[str, str | Alternative] | Sequence[str] | None = None,
        parameters: Sequence[str] | Mapping[str, Parameter] = (),
        nests: Mapping[str, Members] | None = None,
        segments: Segments | None = None,
        random: Mixing | Mapping[str, str] | None = None,
        attitudes: Mapping[str, Attitude] | None = None,
        *,
        lambdas: Mapping[str, str] | None = None,
        categories: Mapping[str, Categorical | str | int] | Sequence[str] | None = None,
        unlabelled: bool = False,
        utility: str | None = None,
        available: str | None = None,
        terms: Mapping[str, str] | None = None,
        constants: str | bool = False,
        prefix: str | Sequence[str] = (),
    ) -> None:
        shorthand = Shorthand(utility, available, terms or {}, constants, prefix)
        if alternatives is None:
            _check_can_be_unlabelled(shorthand, nests)
            alternatives, unlabelled = {"1": "0", "2": "0"}, True
        elif isinstance(alternatives, LISTS) and (utility is not None or constants):
            if len(set(alternatives)) < len(alternatives):
                raise ModelError("`alternatives` lists a name twice. List each once.")
            alternatives = dict.fromkeys(alternatives, "0")
        expect(lambdas, Mapping | None, "lambdas", '{"transit": "lambda_both", "private": "lambda_both"}')
        expect(alternatives, Mapping, "alternatives", '{"bus": "b_time * time_bus", "car": "0"}')
        expect(attitudes, Mapping | None, "attitudes", '{"green": Attitude(["q1", "q2", "q3"])}')
        expect(nests, Mapping | None, "nests", '{"transit": ["bus", "rail"]}')
        expect(segments, Segments | None, "segments", 'ObservedSegments("purpose") or LatentClasses(2)')
        expect(random, Mixing | Mapping | None, "random", '{"b_time": "normal"}')
        if not isinstance(parameters, Mapping):
            if isinstance(parameters, str) or len(set(parameters)) < len(parameters):
                raise ModelError("`parameters` must list each name once, as in ['asc_bus', 'b_time'].")
            parameters = dict.fromkeys(parameters, Parameter())
        if isinstance(random, Mapping):
            distributions: Any = dict(random)  # the specification checks their names
            random = Mixing(distributions) if distributions else None
        full_alternatives = {
            str(name): given if isinstance(given, Alternative) else Alternative(given)
            for name, given in cast(Mapping[str, str | Alternative], alternatives).items()
        }
        implied = [*(random.implied_parameters() if random else ()), *(attitudes or ())]
        full_alternatives, parameters = shorthand.expand(full_alternatives, parameters, nests or {}, implied)
        super().__init__(
            full_alternatives,
            dict(parameters),
            dict(nests or {}),
            segments,
            random,
            dict(attitudes or {}),
            lambdas=dict(lambdas or {}),
            categories=_as_categories(categories),
            unlabelled=unlabelled,
        )

    def fit(self, survey: Survey, *, engine: Engine = "modeshift") -> "ChoiceFit":
        """Estimate the parameters by maximum likelihood, which is simulated if any coefficient is random.

        A fit that did not converge is returned all the same, with ``converged`` false and a `ModelWarning`. A wrong
        sign, an estimate on a bound, or a value that looks like a code for a missing answer also draws a warning.

        Args:
            survey: The observed choices, with any respondents and weights.
            engine: "modeshift", or "biogeme" to have Biogeme maximise the same likelihood. That needs the extra.

        Returns:
            The estimates with their errors and statistics, which can also predict.

        Raises:
            IdentificationError: The data cannot settle a parameter: its variable does not vary, is collinear with
                others, or predicts the choices perfectly.
            InputError: A column is missing, a cell that is used is not a number, a chosen alternative is unavailable,
                a parameter is unused, or the engine is not installed.
        """
        fit = self._fit_without_warning(survey, engine)
        for message in fit.warnings:
            warnings.warn(message, ModelWarning, stacklevel=2)
        return fit

    def with_values(
        self, values: Mapping[str, float] | None = None, *, situation: str | None = None, alternative: str | None = None
    ) -> "Predictor":
        """The model with its coefficients typed in, such as those of a published study.

        Args:
            values: The value of every parameter that is not fixed, by the name under which a fit would report it.
            situation: If it will be applied to long tables, their column that tells choices apart.
            alternative: If it will be applied to long tables, their column of each row's alternative.

        Returns:
            A model that can predict, but has no standard errors.

        Raises:
            ModelError: A value is missing, belongs to no parameter or is out of bounds, or observed segments have no
                `levels`.
        """
        self.check_traits()
        all_values = {name: given.fixed for name, given in self.all_parameters.items() if given.fixed is not None}
        if values is not None:
            all_values |= dict(values)
        predictor = Predictor(self, all_values, Layout(situation, alternative))
        for message in self.lambda_warnings(predictor.values):
            warnings.warn(message, ModelWarning, stacklevel=2)
        return predictor

    def describe(
        self, survey: Survey, *, attributes: Mapping[str, Attribute] | None = None, traits: Sequence[str] | None = None
    ) -> Description:
        """The survey's make-up, its shares, and who may not have weighed the options. No utility is read.

        Args:
            survey: The observed choices.
            attributes: Things of which less is better, such as ``{"cost": "cost_{alt}"}``: an expression in which
                ``{alt}`` stands for the alternative's name, or one for each alternative.
            traits: The columns to tabulate. By default, those of few values that never change within a respondent.

        Returns:
            The `shares` of the alternatives, each respondent's `flags`, and the sample's `make_up`.

        Raises:
            InputError: An answer is not an alternative, or a column that is named cannot be read.
        """
        codes = self.sized_for(survey.table, survey.layout).codes
        survey = survey.expanded(codes, "Describing or screening respondents")
        choices = self.outcome.read(survey, codes)
        return describe(survey, choices, read_availability(self, choices.situations), attributes or {}, traits)

    def check_survey(self, survey: Survey) -> "SurveyCheck":
        """Raise what `fit` would before it began its search. This is not public."""
        sample = Sample.read(self, survey)
        if self.mixture.has_indicators:
            from demand.estimation.hybrid import with_scores  # which imports scipy

            sample = with_scores(sample)
        check_identified(sample)
        check_rank_condition(sample)
        model = cast(ChoiceModel, sample.model)
        defaults = dict.fromkeys(sample.space.free, _STAND_IN_TASTE) | dict.fromkeys(model.lambda_names, 1.0)
        values = sample.space.values(sample.space.start(defaults))
        values |= moved_into_domain(model, sample.utilities, _STAND_IN_TASTE)
        return SurveyCheck(
            Predictor(model, values, Layout(), derivation=sample.derivation), list(missing_codes(sample.first_choices))
        )

    def _fit_without_warning(self, survey: Survey, engine: Engine) -> "ChoiceFit":
        if engine not in get_args(Engine):
            raise ModelError(f"`engine` is {engine!r}. Use 'modeshift' or 'biogeme'.")
        sample = Sample.read(self, survey)
        solution = solve_with_biogeme(sample) if engine == "biogeme" else solve(sample)
        fit = fitted_model(sample, solution, engine)
        model = cast(ChoiceModel, fit.model)  # this model, with any segments that the survey decides listed
        return ChoiceFit(
            model, fit.values, fit.layout, fit.estimation, fit.run, derivation=fit.derivation, weighting=fit.weighting
        )


def _check_can_be_unlabelled(shorthand: Shorthand, nests: Mapping[str, Members] | None) -> None:
    if shorthand.utility is None:
        raise ModelError("A model needs `alternatives`, or one `utility` for all the rows of a long table. Give one.")
    texts = [shorthand.utility, shorthand.available or "", *shorthand.terms.values()]
    if nests or shorthand.constants or any(map(has_placeholder, texts)):
        raise ModelError("`nests`, `constants` and {alt} need alternatives that have names. List the `alternatives`.")


def _as_categories(given: Mapping[str, Categorical | str | int] | Sequence[str] | None) -> dict[str, Categorical]:
    expect(given, Mapping | LISTS | None, "categories", '{"purpose": Categorical(base="work")}')
    if not isinstance(given, Mapping):
        return dict.fromkeys(given or (), Categorical())
    return {column: entry if isinstance(entry, Categorical) else Categorical(entry) for column, entry in given.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Predictor(PredictionPlots):
    """A choice model with a value for every parameter. Made by `ChoiceModel.with_values`, `ChoiceModel.fit` or `load`.

    Its methods take a file, a data frame or a `Survey` with the columns that the utilities use. No choice column is
    needed. Columns that the fitted survey recoded or defined are worked out again.

    Attributes:
        model: The `ChoiceModel`, which can be fitted afresh.
    """

    model: ChoiceModel

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.values.items())
        return f"<{self.model.name}: {values}>"

    def calibrate(self, data: Data, observed: Mapping[str, float], *, weight: str | None = None) -> "Predictor":
        """Move the alternative-specific constants until the model's market shares are those observed.

        A constant is a parameter that is simply added to one alternative's utility. All but one of the alternatives
        need one.

        Args:
            data: A file, data frame or `Survey` that represents the market.
            observed: For every alternative that is ever available, its riders or its share, above 0. Only their
                proportions matter.
            weight: A column or expression of weights, by default as in `shares`.

        Returns:
            A copy with the new constants. It has no standard errors.

        Raises:
            ModelError: Two alternatives lack a constant, an observed figure is missing, or no constants can give the
                shares because too few travellers have an alternative available.
            InputError: The table cannot be read as for `predict`.
        """
        enumeration = self._enumeration(data, weight)
        return self._with_values(calibrated_values(self, enumeration.situations, enumeration.weights, dict(observed)))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the model as versioned JSON, which `demand.load` reads. A fit keeps its errors, but not its survey.

        Args:
            path: The file to write. One that exists is replaced.

        Returns:
            The file's path.

        Raises:
            InputError: The file cannot be written.
        """
        return write_atomically(path, self.to_json())

    # For the other packages. These are not public.

    def to_json(self) -> str:
        """The text that `save` writes."""
        return model_json(self._stored_fields())

    def with_params(self, values: Mapping[str, float]) -> "Predictor":
        """A predictor with no survey attached and these values replaced, each clipped to its bounds."""
        parameters = self.model.all_parameters
        clipped = {name: parameters[name].clip(value) for name, value in values.items()}
        return self._with_values({**self.values, **clipped})

    def _with_values(self, values: Mapping[str, float]) -> "Predictor":
        return Predictor(self.model, values, self.layout, derivation=self.derivation, weighting=self.weighting)

    def _stored_fields(self) -> dict[str, object]:
        return {
            "kind": "choice",
            **asdict(self.model),
            "layout": asdict(self.layout),
            "values": dict(self.values),
            "derivation": asdict(self.derivation),
            "weighting": asdict(self.weighting),
            "estimation": None,
        }


@dataclass(frozen=True, eq=False, repr=False)
class ChoiceFit(FitPlots, Predictor):
    """A fitted choice model: a `Predictor` with standard errors, measures of fit and tests. Made by `ChoiceModel.fit`.

    Intervals and tests use the robust covariance, which is clustered by respondent when the survey names one.
    A parameter that is fixed, or held by a bound, has no standard error.

    Attributes:
        model: The `ChoiceModel` that was fitted.
    """

    model: ChoiceModel

    def cross_check(self) -> Comparison:
        """Fit the same model with the other engine, and set the two side by side. It needs Biogeme.

        Biogeme searches from its own start where it can, and its standard errors are its own. The result's `notes` say
        what it took from this package.

        Returns:
            The `estimates`, `errors` and `statistics`, with a column for each engine, and the `notes`.

        Raises:
            ModelError: Biogeme is not installed or fails, or the model was loaded and so has no survey.
        """
        survey = self.require_run("A cross-check").sample.survey
        other_engine: Engine = "biogeme" if self.estimation.engine == "modeshift" else "modeshift"
        other = self.model._fit_without_warning(survey, other_engine)  # its warnings would repeat this fit's
        return Comparison.of({self.estimation.engine: self, other_engine: other})

    def _stored_fields(self) -> dict[str, object]:
        return super()._stored_fields() | {"estimation": asdict(self.estimation)}


class SurveyCheck(NamedTuple):
    """What `ChoiceModel.check_survey` found, short of an error."""

    stand_in: Predictor  # with harmless values, for checking whatever will use the fit
    warnings: list[str]
