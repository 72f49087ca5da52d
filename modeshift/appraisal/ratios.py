"""Benefit-cost ratios in the forms that funders ask for, and incremental ratios between options.

Both forms leave out the cost of public funds, and have the same benefits less costs. They differ in what is a cost:

    UK (TAG unit A1.1): the net call on the transport budget, so that revenue and charges lessen it.
    US DOT (discretionary grants): the capital that opens the project. All else is a benefit, above or below 0.
"""

import pandas as pd

from modeshift.equilibrium.system import BASE

UK_TAG, US_DOT = "uk_tag", "us_dot"


def benefits_and_costs(present: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By form, each policy's `benefits` and `costs`, from the present values of the columns of `Life.by_year`."""
    benefits = present["travellers_gain"] - present["external_cost"]
    later_outlay = outlay(present) - present["capital_cost"]
    return {
        UK_TAG: pd.DataFrame({"benefits": benefits, "costs": outlay(present)}),
        US_DOT: pd.DataFrame({"benefits": benefits - later_outlay, "costs": present["capital_cost"]}),
    }


def outlay(amounts: pd.DataFrame) -> "pd.Series[float]":
    """What the public purse must find."""
    spent = amounts["capital_cost"] + amounts["renewals"] + amounts["operating_cost"]
    return spent - amounts["revenue"] - amounts["charges"] - amounts["residual_value"]


def ratio_table(forms: dict[str, pd.DataFrame], least_cost: float) -> pd.DataFrame:
    """By policy, each form's benefits, costs and ratio. There is no ratio where the cost is `least_cost` or less."""
    columns: dict[str, pd.Series[float]] = {}
    for form, table in forms.items():
        ratio = table["benefits"] / table["costs"].where(table["costs"] > least_cost)
        columns |= {f"{form}_benefits": table["benefits"], f"{form}_costs": table["costs"], f"{form}_ratio": ratio}
    return pd.DataFrame(columns).rename_axis("policy")


def incremental_table(forms: dict[str, pd.DataFrame], least_cost: float) -> pd.DataFrame:
    """Incremental analysis: in order of cost, each option against the best of the cheaper ones, the base among them.

    The last option that is worth its extra cost has the most benefits less costs, whatever its own ratio.
    """
    rows = []
    for form, table in forms.items():
        options = {BASE: (0.0, 0.0)} | {name: (cost, gain) for name, gain, cost in table.dropna().itertuples()}
        best, *dearer = sorted(options, key=lambda name: options[name][0])
        for name in dearer:
            extra_costs, extra_benefits = (new - old for new, old in zip(options[name], options[best], strict=True))
            ratio = extra_benefits / extra_costs if extra_costs > least_cost else float("nan")
            is_worth_it = extra_benefits > extra_costs
            rows.append((form, name, best, extra_benefits, extra_costs, ratio, is_worth_it))
            if is_worth_it:
                best = name
    columns = ["form", "policy", "against", "extra_benefits", "extra_costs", "incremental_ratio", "worth_it"]
    return pd.DataFrame(rows, columns=columns).set_index(["form", "policy"])
