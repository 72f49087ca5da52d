import pytest

import modeshift
from survey_data import InputError
from tests.modeshift.studies import run, warned

NET = """<NUMBER OF LINKS> 3
<FIRST THRU NODE> 3
<ORIGINAL HEADER>~ tail head
<END OF METADATA>
~ init term capacity length time b power speed toll type ;
1 2 100 5 10 1 1 0 0 1 ;
1 3 100 1 0 0 0 0 200 1;
3\t2\t100\t1\t12\t0\t4\t0\t0\t1\t;
"""
TRIPS = "<TOTAL OD FLOW> 107\n<END OF METADATA>\nOrigin 1\n 1 : 7.0;  2 : 100;\n"


def tntp(folder, net=NET, trips=TRIPS, encoding="utf-8", **keys):
    for name, text in {"net": net, "trips": trips, "nodes": "Node X Y ;\n1 0 0 ;\n2 4 0 ;\n3 2 1 ;\n"}.items():
        (folder / f"{name}.tntp").write_text(text, encoding=encoding, newline="\r\n")
    files = {"roads": folder / "net.tntp", "trips": folder / "trips.tntp", "nodes": folder / "nodes.tntp"}
    return {"service": {"kind": "assignment", **files, **keys}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_tntp_weights_and_free_links(tmp_path, encoding):
    result = run(tntp(tmp_path, encoding=encoding, toll_weight=0.02, distance_weight=0.5))
    assert result.service.design == pytest.approx([45, 55, 55])  # 10 + x / 10 + 2.5 = 4 + 12 + 1
    assert result.to_dict()["service"]["trips_within_zones_per_h"] == 7
    assert "The network" in result.to_html()
    assert warned(run(tntp(tmp_path)), "tolls")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"net": NET.rsplit("3\t2", 1)[0]}, "NUMBER OF LINKS"),
        ({"net": NET.replace("5 10", "5 ten")}, "line 6"),
        ({"trips": TRIPS.replace("2 : 100;", "")}, "TOTAL OD FLOW"),
        ({"trips": TRIPS.replace("2 : 100", "2 100")}, "line 4"),
        ({"trips": TRIPS.replace("2 :", "8 :")}, "'8'"),
        ({"added_tolls": {"2 1": 1}}, "no road"),
    ],
)
def test_a_broken_tntp_file_is_named(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        modeshift.check(tntp(tmp_path, **{"toll_weight": 1} | changes))


def test_a_gap_that_is_missed_is_a_failure(tmp_path):
    result = run(modeshift.copy_example("fleet-corridor", tmp_path), service__max_iterations=1, service__gap=1e-12)
    assert len(result.failures) == 2
    assert "above the 1e-12" in result.failures[0]


def test_a_nested_logit_gives_the_tastes(tmp_path):
    study = modeshift.copy_example("fleet-corridor", tmp_path)
    values = {"b_time": -0.04, "b_cost": -0.16, "asc": -0.2, "lambda_transit": 2 / 3}
    choice = {
        "parameters": {name: {"fixed": value} for name, value in values.items()},
        "alternatives": {"car": "b_time * t + b_cost * c", "bus": "asc + b_time * u", "rail": "b_time * v"},
        "nests": {"transit": ["bus", "rail"]},
    }
    tastes = {"time_value_per_h": "60 * b_time / b_cost", "constants_min__walk_bus": "asc / b_time"}
    tastes |= {"scales_per_min__top": "-b_time", "scales_per_min__transit": "-b_time / lambda_transit"}
    result = run(study, choice=choice, **{f"service__{name}": text for name, text in tastes.items()})
    assert result.service.objective == pytest.approx(3490.5356, abs=0.01)
    with pytest.raises(InputError, match="b_time"):
        run(study, service__scales_per_min__top="-b_time")


def test_the_account_of_a_toll_adds_up(tmp_path):
    change = run(modeshift.copy_example("fleet-corridor", tmp_path)).to_dict()["policies"]["changes"]["dearer_roads"]
    parts = [change[f"{name}_per_h"] for name in ("travellers_surplus", "fares", "tolls", "parking_fees", "operator")]
    assert sum(parts) == pytest.approx(change["welfare_per_h"])
    assert change["car_users_gain_per_h"] == pytest.approx(change["travellers_surplus_per_h"], rel=0.3)
    assert change["car_users_gain_per_h"] < 0 < change["riders_per_h"]
