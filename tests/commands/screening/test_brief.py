"""The fact box agrees with the tables, and the brief says only what its run's inputs support."""

import json
import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import studies
from support.two_sites import RATES, write_every_block
from typer.testing import CliRunner

import mced_cli
from mced_cli.cli import app
from mced_cli.commands.screening.brief import write_brief
from mced_cli.commands.screening.report import draw
from mced_cli.output.presentation import present
from mced_cli.output.report import render_brief
from mced_cli.scenarios.screening import BundledAssay

OWN = {
    "model": {"rates": RATES},
    "cohort": {"age": 60},
    "test": {"sensitivity": {"early": 0.3, "advanced": 0.8}, "specificity": 0.8},
    "screening": {"rounds": 5, "interval": 1, "uptake": 0.7, "adherence": 0.9},
    "follow_up": 1,
}
CALIBRATED = {
    "extends": "calibrated/england",
    "model": {"sites": ["colon_rectum", "lung"], "unstaged": None, "by": None},
    "cohort": {"age": 60, "population": None, "age_range": None},
    "screening": {"rounds": 3},
    "follow_up": 1,
    "mortality": {"observed_deaths": None},
    "uncertainty": None,
}


def run(scenario, overrides=None, command="project"):
    return mced_cli.run(scenario, command, overrides)


def read(result):
    """Return the brief's text, without its markup."""
    page = render_brief(result, write_brief(result)).partition("<body>")[2]
    return " ".join(re.sub(r"<[^>]*>", " ", page).replace("&#39;", "'").split())


@pytest.fixture(scope="module")
def every_block(tmp_path_factory):
    scenario = write_every_block(tmp_path_factory.mktemp("tables"))
    scenario["test"] |= {"specificity": 0.9, "diagnostic_delay": 0.1}
    scenario["control_test"]["specificity"] = 0.95
    scenario["mortality"]["detectable_hazard_ratio"] = 1
    scenario["economics"] |= {"currency": "GBP", "threshold": 30_000}
    return scenario


def test_the_fact_box_agrees_with_the_tables(every_block):
    result = run(every_block)
    box = result.tables["fact_box"].set_index("outcome")
    total = {
        name: result.tables[name].query("site == 'all'")
        for name in ("mortality", "stage_shift", "stages", "detection")
    }
    found, arms = total["detection"], ["control_per_100k", "screened_per_100k"]
    expected = {
        "cancer_deaths": total["mortality"].filter(regex="d_deaths_per|l_deaths_per").iloc[0],
        "late_diagnoses": total["stage_shift"][arms].iloc[0],
        "cancers_diagnosed": total["stages"][arms].sum(),
        "cancers_found": found["screen_detected_per_100k"] + found["surfaced_in_work_up_per_100k"],
        "cancers_missed": found["interval_cancers_per_100k"],
        "false_alarms": result.tables["tests"]["first_false_positives_per_100k"],
        "overdiagnosis": found["overdiagnosed_per_100k"],
    }
    assert list(box.index) == list(expected)
    for outcome, (control, screened) in expected.items():
        assert min(control, screened) > 0
        assert box.loc[outcome].tolist() == pytest.approx(
            [control / 100, screened / 100, (screened - control) / 100, 4]
        )
    text = read(result)
    assert "With the other test With the test" in text
    assert "its own harms are not counted" in text
    assert f"{box['change_per_1000']['false_alarms']:.1f} more people would have" in text


@pytest.mark.parametrize("first_cancer_only", [True, False])
def test_people_with_a_false_alarm_agree_with_the_microsimulation(first_cancer_only):
    overrides = {"model.first_cancer_only": first_cancer_only, "cohort.size": 400_000}
    exact, simulated = (run(OWN, overrides, command).tables for command in ("project", "simulate"))
    ours, theirs = (
        t["fact_box"].set_index("outcome").loc["false_alarms"] for t in (exact, simulated)
    )
    error = theirs["screened_per_1000_se"]
    assert ours["screened_per_1000"] == pytest.approx(theirs["screened_per_1000"], abs=3.5 * error)
    alarms = exact["tests"]["false_positives_per_100k"].item() / 100
    assert alarms > ours["screened_per_1000"] + 100 * error


@settings(max_examples=15)
@given(
    specificity=st.floats(0.5, 1),
    uptake=st.floats(0, 1),
    adherence=st.floats(0, 1),
    rounds=st.integers(1, 8),
    first_cancer_only=st.booleans(),
)
def test_without_cancer_or_death_false_alarms_are_binomial(
    specificity, uptake, adherence, rounds, first_cancer_only
):
    model = studies.four_stage_model(first_cancer_only=first_cancer_only)
    people = studies.cohort(model, (50,), relative_risk=1e-12)
    options = {"specificity": specificity, "uptake": uptake, "adherence": adherence}
    arm = studies.solve(
        studies.study(model, 0.5, range(rounds), rounds, people, **options)
    ).screened
    ever = uptake * (1 - (1 - adherence * (1 - specificity)) ** rounds)
    assert arm.tests.first_false_positives.sum() == pytest.approx(ever, abs=1e-9)


def test_the_default_model_is_named_with_its_evidence():
    result = run(CALIBRATED)
    text, averted = read(result), result.tables["mortality"]["lifetime_deaths_averted_per_100k"]
    assert f"{averted.iloc[-1] / 100:.2f} fewer deaths from cancer over a lifetime" in text
    for words in (
        *("screening with Galleri", "is not a trial's finding", "gain 75% of", "US patients"),
        *("has reported deaths", "a little optimistic", "No ranges were calculated"),
    ):
        assert words in text
    assert "No such trial" not in text
    assert not result.evidence.cautions


@pytest.mark.parametrize(
    ("overrides", "said", "unsaid"),
    [
        ({"screening.rounds": 4}, "Here there are up to 4", "often than yearly"),
        ({"screening.interval": 2}, "often than yearly", "more than 3 rounds"),
        ({"test.assay": "lung_ct"}, "Trials of lung CT", "with Galleri|multi-cancer"),
        ({"test.sensitivity": 0.5}, "not fitted to any trial", "with Galleri|CCGA3"),
        ({"test.assay": "galleri", "test.window": 3}, "not fitted to any trial", "with Galleri"),
        ({"control_test.assay": "lung_ct"}, "gain 75% to 100% of", "not fitted to any trial"),
        ({"usual_care.assay": "cancerguard"}, "window of Cancerguard", "this test can"),
        ({"test.sensitivity": {"lung": 0.5, "default": 0}}, "find only 1 of the", "CCGA3"),
        ({"economics.costs.test": 100}, "to cost no quality of life", "illustrative"),
        (
            {"economics.costs.test": 100, "sources": {"economics": "illustrative"}},
            "values of health are only illustrative",
            "that the analyst entered",
        ),
        ({"test.specificity": 0.98}, "with a test like Galleri", "with Galleri|CCGA3"),
        ({"model.dwell_multiplier": 2}, "not fitted to any trial", "three studies|optimistic"),
    ],
)
def test_the_evidence_follows_the_inputs(overrides, said, unsaid):
    text = read(run(CALIBRATED, overrides))
    assert said in text
    assert not re.search(unsaid, text)


def test_a_drawn_price_is_given_as_its_mean_and_no_procedure_is_left_out():
    work_up = {"cost": 500, "procedures": dict(zip("abcde", [1, 1, 1, 2, 3], strict=True))}
    keys = {
        "economics.costs.test": 150,
        "readouts.work_up": work_up,
        "budget_impact": {
            "population": pd.DataFrame({"age": [60, 61, 62], "population": 1e6}),
            "years": 1,
        },
        "uncertainty": {"draws": 2, "inputs": {"economics.costs.test": {"uniform": [140, 260]}}},
    }
    result = run(CALIBRATED | {"screening": {"interval": 1, "stop_age": 63}}, keys)
    price = result.tables["draws"]["economics.costs.test"].mean()
    assert f"A test costs {price:.0f} on average" in read(result)
    counts = write_brief(result).budget.frame.set_index("")["year 1"].str.replace(",", "")
    first, rest = (float(counts[f"Procedures: {name}"]) for name in ("a", "2 other kinds"))
    assert rest == pytest.approx(5 * first, rel=0.01)


def test_a_users_own_test_and_incidence_are_not_taken_for_ours(root, tmp_path):
    cases = (root / "data/england_incidence_model_generated.csv").read_text()
    (tmp_path / "cases.csv").write_text(f"{cases}\n")
    (tmp_path / "study.csv").write_text("truth,Negative,Lung\nControl,980,20\nLung,30,70\n")
    own = {"model.incidence": tmp_path / "cases.csv", "test.assay": tmp_path / "study.csv"}
    text = read(run(CALIBRATED, {key: str(path) for key, path in own.items()}))
    for words in "assumed to be Galleri's", "not this population's own: the life table", "'s study":
        assert words in text
    assert not re.search(r"with Galleri|\.csv|calibrated/|English figures", text)


def test_every_bundled_assay_has_its_evidence(root):
    evidence = yaml.safe_load((root / "data/calibrated/evidence.yaml").read_text())
    assert set(evidence["assays"]) == set(get_args(BundledAssay))
    assert all(
        (root / "data" / file).is_file() for file in evidence["incidence"] | evidence["survival"]
    )


def test_what_is_not_estimated_is_not_called_zero():
    result = run(OWN, {"test.specificity": None})
    box = result.tables["fact_box"].set_index("outcome")["screened_per_1000"]
    assert box[["false_alarms", "overdiagnosis"]].isna().all()
    text = read(result)
    assert "It did not estimate deaths" in text
    assert "did not estimate false alarms or overdiagnosis" in text
    assert not re.search(r"Galleri|\bnan\b|fewer deaths", text)


def test_one_cost_per_qaly_is_given_and_it_is_the_reports(every_block):
    drawn = {"draws": 20, "inputs": {"mortality.real_share": {"beta": [6, 2]}}}
    result = run(every_block, {"uncertainty": drawn, "usual_care": None})
    row, summary = result.tables["economics"].iloc[-1], present(result).summary
    ratio = row["probabilistic_icer"]
    assert f"{ratio:.3g}" != f"{row['icer']:.3g}"
    assert re.findall(r"ICER is GBP (\S+)", summary.sentence) == [f"{ratio:,.0f}"]
    assert "icer" not in summary.tables[0].frame
    assert "quality-adjusted life-years (QALYs)" in summary.sentence
    costs = re.findall(r"GBP (\S+) for each quality-adjusted", read(result))
    assert costs == [f"{float(f'{ratio:.3g}'):,.0f}"]
    deaths = result.tables["mortality"].iloc[-1].filter(regex="^deaths_averted.*(lower|upper)")
    limits = result.tables["fact_box"].iloc[0][["change_per_1000_upper", "change_per_1000_lower"]]
    assert limits.tolist() == pytest.approx((-deaths / 100).tolist())


def test_a_years_spending_is_told_from_the_total(every_block, tmp_path):
    (tmp_path / "people.csv").write_text(
        "age,population\n" + "".join(f"{a},900\n" for a in range(40, 70))
    )
    overrides = {
        **dict.fromkeys(["usual_care", "control_test", "economics.costs.control_test"]),
        "screening": {"interval": 1, "stop_age": 63},
        "budget_impact": {"population": str(tmp_path / "people.csv"), "years": 8},
    }
    result = run({**every_block, "screening": {}}, overrides)
    cost, frame = result.tables["budget_impact"]["cost"] / 1e6, write_brief(result).budget.frame
    last, total = (f"{amount:.3g} million" for amount in (cost.iloc[-1], cost.sum()))
    assert frame[["year 8", "8 years together"]].iloc[-1].tolist() == [last, total]
    said = f"GBP {last} in year 8, and adds GBP {total} over the first 8 years together"
    assert said in present(result).summary.sentence


@pytest.mark.parametrize(
    ("threshold", "reason"), [(1e7, "best value"), (1, "without it is better")]
)
def test_of_several_strategies_the_brief_shows_the_leader(every_block, threshold, reason):
    untested = dict.fromkeys(["usual_care", "control_test", "economics.costs.control_test"])
    overrides = untested | {"economics.threshold": threshold}
    result = run(every_block | {"sweep": {"screening.rounds": [2, 1, 3]}}, overrides)
    rows = result.tables["economics"]
    best = rows["screening.rounds"][rows["net_benefit_per_100k"].idxmax()]
    brief = write_brief(result)
    assert best != 2
    assert f"{reason}: rounds {best}." in brief.answer[0]
    assert (
        brief.facts == write_brief(run(every_block, overrides | {"screening.rounds": best})).facts
    )


def test_of_any_other_sweep_it_shows_the_first_point_and_the_range():
    result = run(OWN | {"sweep": {"test.sensitivity.early": [0.3, 0.9]}})
    brief, late = (
        write_brief(result),
        result.tables["fact_box"].query("outcome == 'late_diagnoses'"),
    )
    assert brief.facts == write_brief(run(OWN)).facts
    assert "shows only the first" in brief.answer[0]
    assert all(f"{abs(change):.1f}" in brief.answer[0] for change in late["change_per_1000"])


def test_the_icon_arrays_have_a_dot_for_each_case():
    result = run(OWN)
    page, box = render_brief(result, write_brief(result)), result.tables["fact_box"]
    filled = re.findall(r'height="([\d.]+)" fill="#\w+"/>\s*<rect y="\S+" width="([\d.]+)"', page)
    counts = box.set_index("outcome")["screened_per_1000"]
    expected = [
        box["control_per_1000"][0],
        *counts[["late_diagnoses", "cancers_missed", "false_alarms"]],
    ]
    assert [40 * float(rows) + float(rest) for rows, rest in filled] == pytest.approx(
        expected, abs=1e-3
    )
    assert len(set(re.findall(r"M\S+ [\d.]+a", page))) == 1000


def test_users_text_stays_text_and_no_warning_is_hidden():
    scenario = OWN | {"model": {"rates": {"<b>x</b>": RATES["lung"]}}, "caveat": "<b>y</b>"}
    result = replace(run(scenario), warnings=tuple(f"<b>{n}</b>" for n in range(6)), failure="<b>")
    page = render_brief(result, write_brief(result))
    assert "<b>" not in page
    for words in (
        "&lt;b&gt;x&lt;",
        "&lt;b&gt;y&lt;",
        "&lt;b&gt;3&lt;",
        "2 more are listed",
        "relied on",
    ):
        assert words in page


def test_the_picture_of_harms_has_the_false_positives():
    result = run(OWN)
    chart = next(chart for chart in draw(result) if chart.name == "benefits_and_harms")
    widths = [bar.get_width() for bar in chart.figure.axes[-1].patches]
    assert np.allclose(widths, result.tables["tests"]["false_positives_per_100k"])


def test_the_brief_is_one_of_our_files_and_can_be_drawn_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mced_cli.commands.screening.report.draw", lambda _: iter(()))
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(OWN))
    brief, stored = tmp_path / "out/brief.html", tmp_path / "out/result.json"

    def project(*flags):
        return CliRunner().invoke(app, ["project", "own.yaml", "--out", "out", *flags])

    assert "brief.html" in project().output
    first = brief.read_text("utf-8")
    mced_cli.write_result(mced_cli.load_result(stored), "again")
    assert (tmp_path / "again/brief.html").read_text("utf-8") == first

    released = json.loads(stored.read_text())
    del released["evidence"], released["tables"]["fact_box"], released["table_info"]["fact_box"]
    (tmp_path / "released.json").write_text(json.dumps(released))
    mced_cli.write_result(mced_cli.load_result("released.json"), "again")
    assert "Run the analysis again" in (tmp_path / "again/brief.html").read_text("utf-8")

    assert project("--no-report").exit_code == 0
    assert not brief.exists()
    assert (tmp_path / "out/fact_box.csv").exists()
    brief.write_text("mine")
    assert project().exit_code == 2
    assert brief.read_text() == "mine"
