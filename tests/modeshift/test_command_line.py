import csv
import json
import os
import re
import subprocess
import sys

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from typer.testing import CliRunner

import demand
from modeshift import copy_example
from modeshift.cli import app
from modeshift.examples import EXAMPLES
from tests.modeshift.studies import one_route, run
from tests.real_data import real


@pytest.fixture
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return (
            json.loads(result.stdout, parse_constant=pytest.fail) if "--json" in arguments and status != 2 else result
        )

    return call


def test_help_imports_nothing_heavy_and_a_logit_needs_no_compiler(tmp_path):
    def imported(*arguments):
        log = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "modeshift", *arguments],
            capture_output=True,
            text=True,
            check=True,
        )
        return set(re.findall(r"\| +(\w+)$", log.stderr, re.MULTILINE))

    assert "typer" in imported("--help") and not imported("--help") & {"numpy", "pandas", "pydantic"}
    study = copy_example("travelmode", tmp_path)
    assert not imported("run", study, "--set", "choice.validation=false") & {
        "numba",
        "sklearn",
        "statsmodels",
        "matplotlib",
        "biogeme",
    }


def test_the_demo_recovers_its_model_and_writes_its_report(call, tmp_path):
    assert "simulated" in call("demo").stdout
    found = json.loads((tmp_path / "modeshift-demo/results.json").read_text("utf-8"))
    for name, value in demand.chavis_gayah("1a").values.items():
        assert found["choice"]["parameters"][name]["lower"] < value < found["choice"]["parameters"][name]["upper"]
    assert all(policy["converged"] for policy in found["policies"]["summary"].values())
    gains = found["uncertainty"]["gains"]["replanned"]
    assert 0 < gains["lower"] < gains["estimate"] < gains["upper"]
    assert found["policies"]["summary"]["replanned"]["subsidy_per_h"] <= 900.001
    html = (tmp_path / "modeshift-demo/report.html").read_text(encoding="utf-8")
    assert html.index("Findings") < html.index("Coefficients") < html.index("Files read")
    assert not re.search(r"<script|<link|(src|href)=\"(?!data:|#)", html)


@pytest.mark.parametrize("name", sorted(set(EXAMPLES) - {"demo", "hamilton"}))  # those have tests of their own
def test_every_example_checks_and_runs(call, tmp_path, name):
    assert name in call("example").stdout
    call("example", name, "study")
    if name == "swissmetro-hub":
        assert "swissmetro.dat does not exist" in call("check", "study", status=2).stderr
        (tmp_path / "study/swissmetro.dat").write_bytes(real("choice/swissmetro.dat").read_bytes())
    call("check", "study")
    quick = ["--set", "design.rounds=2"] if name == "stated-preference" else []
    found = call("run", "study/study.toml", "--json", "--out", "out", *quick)
    assert found["findings"] and not found["failures"]
    assert (tmp_path / "out/report.html").stat().st_size > 10_000
    if name == "swissmetro-hub":
        assert found["equilibrium"]["converged"] and found["policies"]["changes"]["pulse"]["total_per_h"] > 0
    if name == "travelmode":
        assert found["choice"]["loglike"] == pytest.approx(-194.943939, abs=1e-5)


def test_nothing_is_written_unasked_or_over_a_users_files(call, tmp_path):
    call("example", "travelmode")
    before = set(tmp_path.rglob("*"))
    assert "lambda_ground" in call("run", "travelmode", "--set", "choice.validation=false").stdout
    assert "already exists" in call("example", "travelmode", status=2).stderr
    assert "is a file" in call("run", "travelmode", "--out", "travelmode/survey.csv", status=2).stderr
    assert set(tmp_path.rglob("*")) == before


def test_exit_statuses(call, tmp_path):
    call("example", "terminal")
    error = call("run", "terminal", "--json", "--set", "service.fair=1", status=2)
    assert error.stdout == "" and error.stderr.count("\n") == 1
    limits = ["--set", "service.headways_min=[10]", "--set", "service.max_fleet=3"]
    limits += ["--set", "policies={}"]
    assert "the leanest needs 60 vehicles" in call("run", "terminal", "--json", *limits, status=3)["failures"][0]
    (tmp_path / "broken.toml").write_text("[service]\nfare = 1,5\n")
    assert "fare = 1,5" in call("check", "broken.toml", status=2).stderr


def test_users_text_stays_text(tmp_path):
    name = '=1+1 <b>$\\frac$ [bold]"'
    study = one_route(origin=[name]) | {"title": "<script>alert(1)</script>", "policies": {"@<i>": {"service.fare": 1}}}
    study["service"]["routes"]["route"] = name
    result = run(study)
    html = result.write(tmp_path).read_text(encoding="utf-8")
    assert not re.search("<script>|<b>\\$|<i>", html) and "&lt;script&gt;" in html
    with (tmp_path / "tables/service_routes.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert (row["route"], float(row["headway_min"])) == (
        f"'{name}",
        result.tables["service.routes"]["headway_min"].iloc[0],
    )
    sheet = CalamineWorkbook.from_path(tmp_path / "results.xlsx").get_sheet_by_name("service_routes").to_python()
    assert sheet[1][:3] == [name, False, pytest.approx(float(row["headway_min"]))]


def test_a_second_run_removes_only_the_first_ones_tables(tmp_path):
    run(one_route() | {"policies": {"free": {"service.fare": 0}}}).write(tmp_path)
    (tmp_path / "tables/mine.csv").write_text("kept")
    run(one_route()).write(tmp_path)
    assert not list(tmp_path.glob("tables/policies*")) and (tmp_path / "tables/mine.csv").exists()


def test_predict_compare_and_export(call, tmp_path):
    call("example", "travelmode", "t")
    quick = ["--set", "choice.validation=false"]
    nested = call("run", "t", "--json", "--out", "nested", *quick)
    call("run", "t", "--out", "plain", "--set", "choice.nests={}", *quick)
    shares = call("predict", "nested", "t/survey.csv", "--change", "train.ttme=ttme / 2", "--out", "rows.csv", "--json")
    assert shares["prediction"]["shares"] == nested["choice"]["what_if"]["quicker_trains"]
    assert pd.read_csv(tmp_path / "rows.csv")["train"].mean() == pytest.approx(
        shares["prediction"]["shares"]["train"]["after_share"]
    )
    for ending, sign in (
        ("md", b"| lambda"),
        ("tex", rb"\begin{tabular}"),
        ("xlsx", b"PK"),
        ("csv", b"lambda_ground,,"),
    ):
        table = call("compare", "plain", "nested/model.json", "--out", f"table.{ending}", "--json")["comparison"][
            "statistics"
        ]
        assert sign in (tmp_path / f"table.{ending}").read_bytes()
    assert [table[name]["loglike"] for name in ("plain", "nested")] == pytest.approx([-199.128369, -194.943939])
    call("biogeme", "t", "--out", "script", *quick)
    assert "lambda_ground" in (tmp_path / "script/biogeme_model.py").read_text("utf-8")


def test_a_survey_goes_from_design_to_fit_through_files(call, tmp_path):
    call("example", "stated-preference", "sp")
    quick = ["--set", "design.rounds=1"]
    designed = call("survey", "design", "sp", "--out", "sp/made", "--json", *quick)
    simulated = call("survey", "simulate", "sp", "--out", "sp/made", "--json", *quick)
    assert designed["design"]["d_error"] == simulated["design"]["d_error"]
    files = ["--set", "survey.file=made/simulated_export.csv", "--set", "survey.design=made/design.csv"]
    described = call("survey", "describe", "sp", "--json", *files)["survey"]
    assert described["simulated"] and (described["respondents"], described["choices"]) == (177, 1770)
    assert described["shares"]["fixed"]["share"] == pytest.approx(simulated["rehearsal"]["shares"]["fixed"]["share"])
    from_files, in_memory = (
        call("run", "sp", "--json", *quick, *more)["comparison"]["statistics"] for more in (files, [])
    )
    assert list(from_files) == ["1a", "1c", "2", "3"]
    assert from_files["3"]["loglike"] == pytest.approx(in_memory["3"]["loglike"])


def test_an_ascii_locale_loses_no_letter_of_a_study(tmp_path):
    study = copy_example("rail-feeder", tmp_path / "línea")
    study.write_text(re.sub("title.*", 'title = "Zürich 北"', study.read_text("utf-8")), encoding="utf-8")
    plain = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "modeshift", "run", study, "--out", tmp_path / "ö"]
    done = subprocess.run(command, env=plain, capture_output=True, check=True)
    assert b"Findings" in done.stdout
    assert "Zürich 北" in (tmp_path / "ö" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "command",
    [
        ["check"],
        ["run"],
        ["sweep", "--vary", "seed=1:9", "--samples", "2"],
        ["survey", "design"],
        ["survey", "simulate"],
        ["survey", "describe"],
    ],
)
def test_every_command_says_where_a_misplaced_key_belongs(call, command):
    call("example", "stated-preference", "sp")
    error = call(*command, "sp", "--set", "discount_rate=0.04", status=2).stderr
    assert "`discount_rate` is not a key here. It belongs in [appraisal]." in error


def test_a_run_imports_only_the_kind_of_service_that_it_uses(tmp_path):
    script = "import sys, modeshift; modeshift.check(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, copy_example("terminal", tmp_path)]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "modeshift.study.services.terminal" in imported
    assert not {"modeshift.study.sections", "modeshift.study.services.intercity"} & set(imported)
