"""Writes python.md, which says what of the Python interface is public."""

import inspect
from functools import cached_property
from pathlib import Path
from typing import Any

import demand
import modeshift
import supply
import survey_data

PAGE = Path(__file__).with_name("python.md")

_HEAD = """\
# Python reference

What this page lists is public, and keeps working from one release to the next. Any other module, method or attribute
may change. An argument that ends in `=` may be left out, and `help(NAME)` says more. `python docs/api.py` writes this
page.
"""
_TAIL = """\
## What some calls return

| Call | Attributes of the result |
|---|---|
| `join_questionnaire` | `table`, `respondents`, `without_answers`, `partial`, `unanswered` |
| `rake` | `survey`, `margins`, `effective_respondents` |
| `ChoiceModel.describe` | `shares`, `flags`, `make_up` |
| `wald`, `likelihood_ratio`, `hausman_mcfadden` | `hypothesis`, `statistic`, `df`, `p`, `note` |
| `validate` | `scores`, `confusion`, `calibration`, `shares` |
| `compare`, `cross_check` | `table`, `estimates`, `errors`, `statistics`, `notes`, `to_markdown()`, `to_latex()` |
| `Experiment.design` | `scenarios`, `d_error`, `sample_sizes`, `balance` |
| `rehearse` | `choices` |
"""
_SOLVES = "evaluate optimize"
_DRIVEN = f"{_SOLVES} level_of_service with_riders with_fare"
_MEMBERS = {
    "NetworkTimetable": "date",
    "TransitNetwork": f"today {_DRIVEN}",
    "Table": "columns has numbers labels missing to_frame",
    "ChoiceModel": "fit with_values describe",
    "Predictor": "model params predict shares logsum consumer_surplus simulate elasticities "
    "marginal_effects what_if calibrate save "
    "plot_shares",
    "ChoiceFit": "title converged warnings loglike null_loglike rho_squared adjusted_rho_squared "
    "constants_loglike constants_rho_squared aic bic statistics "
    "coefficients std_errors robust_std_errors nests segments random_coefficients summary covariance conf_int ratio "
    "value_of_time wald likelihood_ratio hausman_mcfadden posterior validate export_biogeme cross_check "
    "ratio_distribution conditional_coefficients check_draws plot_coefficients plot_calibration plot_value_of_time",
    "DemandFunction": "from_elasticities predict save",
    "Experiment": "design",
    "RidershipModel": "fit",
    "RidershipFit": "params coefficients elasticities long_run_elasticities statistics converged warnings function "
    "summary covariance predict save",
    "Assignment": _SOLVES,
    "FleetAllocation": f"today {_SOLVES}",
    "Intercity": f"today all_direct {_DRIVEN}",
    "RailFeeder": f"{_DRIVEN} simulate",
    "ServiceDay": _SOLVES,
    "ServiceType": f"{_DRIVEN} threshold",
    "TimedTransfer": f"today {_DRIVEN} simulate break_even_demand",
    "WelfareDesign": f"{_DRIVEN} frontier subsidy_value",
    "SkewedLateness": "lognormal gamma observed",
    "Evaluation": "design objective costs operator_cost_per_h vehicles tables violations",
    "Optimum": "design objective costs evaluation bound gap proven maximises tables warnings",
    "System": "calibrate solve apply",
    "Markets": "with_sample",
    "Calibration": "constants time_values fare_elasticity headway_elasticity utility_scale",
    "Equilibrium": "converged status gap failure riders_per_h fare welfare markets optimum calibration starts history",
    "Appraisal": "summary changes present_values optima equilibria failures gains_by_market gains_by_segment winners "
    "diversion rule_of_half sources at_appraisal_value external_effects today periods by_period by_year ratios "
    "incremental_ratios ranking intervals",
    "Intervals": "gains draws tornado failed",
    "Result": "title findings warnings failures tables model service to_dict to_json to_html write",
}
_ONLY_RETURNED = {
    "NetworkTimetable",
    "Table",
    "Predictor",
    "ChoiceFit",
    "RidershipFit",
    "SkewedLateness",
    "Evaluation",
    "Optimum",
    "Result",
    "Calibration",
    "Equilibrium",
    "Appraisal",
    "Intervals",
}


def _arguments(thing: Any) -> list[str] | None:
    """As in a signature, with "=" after one that may be left out. None for what is not called."""
    if isinstance(thing, property | cached_property) or not callable(thing):
        return None
    words: list[str] = []
    for argument in inspect.signature(thing).parameters.values():
        if argument.name == "self" or (argument.name == "kind" and argument.kind == argument.KEYWORD_ONLY):
            continue  # the latter is the tag by which segments are stored
        if argument.kind == argument.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        prefix = "*" if argument.kind == argument.VAR_POSITIONAL else ""
        suffix = "" if argument.default is argument.empty else "="
        words.append(prefix + argument.name + suffix)
    return words


def interface(package: Any) -> dict[str, list[str] | None]:
    """Each public name of a package, and each public member as CLASS.NAME, with its arguments."""
    found = {}
    for name in package.__all__:
        thing = getattr(package, name)
        raised = inspect.isclass(thing) and issubclass(thing, Exception)
        found[name] = None if raised or name in _ONLY_RETURNED else _arguments(thing)
        for member in _MEMBERS.get(name, "").split():
            is_field = member in getattr(thing, "__dataclass_fields__", ())
            found[f"{name}.{member}"] = None if is_field else _arguments(getattr(thing, member))
    return found


def _written(name: str, arguments: list[str] | None) -> str:
    return f"`{name}`" if arguments is None else f"`{name}({', '.join(arguments)})`"


def page() -> str:
    lines = [_HEAD]
    for package in (modeshift, survey_data, demand, supply):
        lines += [f"## {package.__name__}", "", "| Name | Purpose | Members |", "|---|---|---|"]
        found = interface(package)
        for name in package.__all__:
            thing = getattr(package, name)
            purpose = " ".join(inspect.getdoc(thing).split("\n\n")[0].split()) if callable(thing) else ""
            members = [_written(member, found[f"{name}.{member}"]) for member in _MEMBERS.get(name, "").split()]
            if name == "ChoiceFit":
                members.append("and those of `Predictor`")
            lines.append(f"| {_written(name, found[name])} | {purpose.replace('``', '`')} | {', '.join(members)} |")
        lines.append("")
    return "\n".join([*lines, _TAIL])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
