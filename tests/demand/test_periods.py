"""Dates as a series' time, and towns in several spellings."""

import numpy as np
import pandas as pd
import pytest

from demand import RidershipModel
from demand.elastic.periods import count_periods
from survey_data import DataError, DataWarning, read_table

KEPT = [5, 0, 1, 2, 3, 7, 8, 9, 10, 11, 12, 13, 14, 17]  # out of order, and with gaps


def periods(cells):
    return count_periods("when", read_table(pd.DataFrame({"when": cells}))).tolist()


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y"])
@pytest.mark.parametrize("frequency", ["YS", "QE", "MS", "ME", "BMS", "28D", "W", "D"])
def test_dates_count_their_periods(frequency, form):
    dates = pd.date_range("2019-12-20", periods=18, freq=frequency)[KEPT]
    assert periods(dates.strftime(form) if form else dates) == KEPT


@pytest.mark.parametrize(
    "cells",
    [
        ["2020Q4", "2021 Q1", "Q3 2021"],
        ["Dec 2020", "Jan 2021", "Mar 2021"],
        [202012, 202101, 202103],
        ["2020-W53", "2021-W01", "2021-W03"],
    ],
)
def test_periods_run_on_over_the_new_year(cells):
    assert periods(cells) == [0, 1, 3]


def test_a_bad_date_is_named():
    with pytest.raises(DataError, match="index 1: column 'when' holds '2021-02-30'"):
        periods(["2021-01-30", "2021-02-30"])


def test_dates_and_spellings_give_the_clean_fit():
    random = np.random.default_rng(0)
    clean = pd.DataFrame({"town": np.repeat(["Alton", "Bray"], 14), "when": KEPT * 2})
    clean = clean.assign(price=random.uniform(1, 3, 28), trips=random.uniform(50, 90, 28))
    messy = clean.assign(when=pd.date_range("2020-01-01", periods=18, freq="MS")[clean["when"]])
    messy.loc[3:8, "town"] = "ALTON"
    keys = {"fixed_effects": ["town"], "panel": "town", "cluster": "town", "time": "when", "partial_adjustment": True}
    model = RidershipModel("trips", {"price": "price"}, **keys)
    with pytest.warns(UserWarning):
        expected = model.fit(clean)
    with pytest.warns(UserWarning) as caught:
        fit = model.fit(messy)
    assert any(item.category is DataWarning and "'Alton' and 'ALTON'" in str(item.message) for item in caught)
    pd.testing.assert_frame_equal(fit.elasticities, expected.elasticities)
