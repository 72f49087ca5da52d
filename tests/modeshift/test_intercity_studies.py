import pandas as pd
import pytest

import modeshift
from tests.modeshift.studies import run, warned


@pytest.fixture
def study(tmp_path):
    return modeshift.copy_example("intercity", tmp_path)


def test_trips_give_what_routes_do(study):
    routes = pd.read_csv(study.parent / "routes.csv")
    trips = pd.concat(
        [routes, routes.rename(columns={"origin": "destination", "destination": "origin"})], ignore_index=True
    )
    trips = trips[["origin", "destination"]].assign(riders_per_h=trips["forward_per_day"] / 18)
    service = run(study, service__routes=None, service__trips=trips).to_dict()["service"]
    assert service["objective"] == pytest.approx(721906.70, abs=0.01)
    riders = sum(row["riders_gain_per_day"] for row in service["trips"])
    operator = -sum(service["costs"][name]["change_per_day"] for name in ("operation", "fleet"))
    assert riders + operator == pytest.approx(777855.83 - 721906.70, abs=0.02)


def test_a_grouping_of_ones_own_is_costed(study):
    routes = pd.read_csv(study.parent / "routes.csv")
    groups = routes["route"].map({6: "a", 8: "a", 11: "a", 1: "b", 4: "b", 5: "b", 9: "b", 2: "c", 3: "c", 7: "c"})
    idle = pd.DataFrame({"terminal": range(1, 8), "position_km": range(0, 210, 30), "local_km": 3})
    routes.loc[15] = [16, 6, 7, 0, 0]
    result = run(
        study,
        service__routes=routes.assign(group=groups),
        service__terminals=idle,
        service__method="today",
        policies={},
    )
    assert result.service.objective == pytest.approx(724523.70, abs=0.01)
    assert warned(result, "no riders")
