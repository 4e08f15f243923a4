"""Comparators, readouts, budgets, utilities and strategies that once gave wrong numbers."""

import resource

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import CASES, refuse_case, run_case
from support.two_sites import RATES, TABLES

import mced_cli
from mced_cli.commands.screening.economics import report as figures
from mced_cli.commands.screening.report import summarise
from mced_cli.core.economics.decisions import price_effect
from mced_cli.errors import InputError
from mced_cli.output.charts import first_point
from mced_cli.output.presentation import present
from mced_cli.registry import plan_run
from mced_cli.running import memory

TEST = {"sensitivity": {"early": 0.4, "advanced": 0.85}, "specificity": 0.99}
WORK_UP = {"cost": 500, "qaly_loss": 0.002, "miss": 0.2, "second": {"cost": 900, "miss": 0.5}}
READOUTS = {"counts": "matrix.csv", "diseases": {"colon": "CRC"}}
BUDGET = {"population": "people.csv", "years": 6}
LUNG = {"model.sites": ["lung"], "mortality.observed_deaths": None}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    flat = {
        "people.csv": "age,population\n" + "".join(f"{age},1000\n" for age in range(30, 100)),
        "immortal.csv": "age,qx\n" + "".join(f"{age},1e-9\n" for age in range(100)),
    }
    for name, text in (TABLES | flat).items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def describe():
    return {
        "model": {"rates": RATES},
        "cohort": {"age": 60, "life_table": "life.csv", "size": 20_000},
        "test": TEST,
        "screening": {"interval": 1, "stop_age": 63},
        "horizon": 6,
        "mortality": {"survival": "survival.csv"},
        "economics": {"threshold": 20_000, "costs": {"test": 100}},
    }


def run(keys, command="project"):
    return mced_cli.run(describe(), command, keys)


def appraise(keys):
    return run(keys).tables["economics"].iloc[-1]


def assert_no_difference(result):
    table = result.tables["economics"]
    control, screened = table.loc[:, "testing_cost_per_100k":"cost_per_qaly"].to_numpy()
    assert control.tolist() == screened.tolist()
    assert (table.filter(regex="^(incremental|net_benefit)") == 0).all(axis=None)
    assert table["icer"].isna().all()
    assert "it makes no difference" in summarise(result).sentence


def test_a_test_does_not_lose_to_itself():
    keys = LUNG | {"readouts.diseases": None, "control_test.detection": "persistent"}
    assert_no_difference(run_case("identical_comparator", keys))


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_identical_arms_have_one_work_up_price_and_budget(command):
    keys = {"control_test": TEST, "readouts": READOUTS | {"work_up": WORK_UP}}
    keys |= {"budget_impact": BUDGET, "economics.costs.care_by_year": {"1-2": 900}}
    result = run(keys, command)
    assert_no_difference(result)
    assert not [text for text in result.warnings if "control_test" in text]
    assert (result.tables["budget_impact"].loc[:, "tests":] == 0).all(axis=None)
    _, comparator, screening = result.tables["frontier"]["peak_yearly_cost"]
    assert comparator == screening > 0


def test_a_comparator_is_held_to_the_yearly_limit_at_what_it_would_cost_alone():
    keys = LUNG | {"control_test.detection": "persistent", "mortality.detectable_hazard_ratio": 1}
    frontier = run_case("comparator_within_limits", keys).tables["frontier"].set_index("strategy")
    assert frontier.index[frontier["within_limits"]].tolist() == ["no screening"]
    alone = {"control_test": None, "test.sensitivity": 0.3, "test.specificity": 0.99}
    alone |= {"economics.costs.test": 100, "mortality.detectable_hazard_ratio": 1}
    budget = run_case("comparator_within_limits", LUNG | alone).tables["budget_impact"]
    assert frontier["peak_yearly_cost"]["comparator"] == pytest.approx(budget["cost"].max())


def test_a_work_up_without_prices_leaves_those_of_a_false_positive():
    keys = {"economics.costs.false_positive": 700, "screening.stop_age": 61}
    result = run(keys | {"readouts": READOUTS | {"work_up": {"miss": 0.1}}})
    false = result.tables["tests"]["false_positives_per_100k"][0]
    assert result.tables["economics"]["false_positive_cost_per_100k"][0] == pytest.approx(
        700 * false
    )
    assert not [text for text in result.warnings if "not used" in text]


def test_the_default_row_serves_only_sites_without_one():
    result = run_case("readout_default")
    table = result.tables["readouts"].set_index("readout")
    found = result.tables["detection"].set_index("site")["screen_detected_per_100k"]
    correct = table["correct_per_100k"][["Lung", "Breast", "Others"]]
    shares = np.array([71 / 72, 40 / 41, 91 / 100])
    assert correct.tolist() == pytest.approx(list(found[["lung", "breast", "lymphoma"]] * shares))
    assert "row 'Others' gives the readouts of lymphoma." in str(result.assumptions)
    # Half counts divide the false positives, and add none.
    false = table["false_positives_per_100k"]
    assert false["all"] == pytest.approx(result.tables["tests"]["false_positives_per_100k"][0])
    assert false["Others"] / false["all"] == pytest.approx(4.5 / 9)


def test_a_longer_interval_lowers_the_peak_cost():
    tables = run_case("peak_cost_by_interval", LUNG | {"economics.costs.care_by_year": None}).tables
    first = tables["budget_impact"].query("year == 1")["cost"].to_numpy()
    assert first * [1, 2, 3] == pytest.approx(first[0])
    frontier = tables["frontier"].query("not is_control").sort_values("screening.interval")
    assert frontier["within_limits"].tolist() == [False, True, True]


def test_a_budget_does_not_jump_between_whole_and_fractional_intervals():
    keys = {"screening.stop_age": 65.5, "economics.costs.treatment": 1e5, "budget_impact": BUDGET}
    whole, near = (
        run(keys | {"screening.interval": interval}).tables["budget_impact"]["cost"]
        for interval in (2, 2.001)
    )
    assert near.tolist() == pytest.approx(whole.tolist(), abs=0.01 * whole.max())


def test_without_spread_everyone_is_invited_as_the_first_year_opens():
    keys = {"cohort.life_table": "immortal.csv", "screening": {"interval": 1.5, "stop_age": 66}}
    budget = run(keys | {"budget_impact": BUDGET | {"spread": False}}).tables["budget_impact"]
    # Year 2 has newcomers, and the five ages that are still under 66 after a year and a half.
    assert budget["tests"][:3].tolist() == pytest.approx([6000, 1000 + 5000, 1000 + 1000])


@pytest.mark.parametrize("interval", [0.4, 0.75, 1, 1.5, 1.99, 2, 2.5, 3])
def test_a_steady_population_has_an_even_load(interval):
    keys = {"cohort.life_table": "immortal.csv", "cohort.age": 40, "horizon": 51}
    keys |= {"screening": {"interval": interval, "stop_age": 90}, "budget_impact": BUDGET}
    budget = run(keys).tables["budget_impact"]
    # Those who come of age, or pass it, move the load by a year of births or two.
    assert budget["tests"].to_numpy() == pytest.approx(50_000 / interval, abs=2000)
    assert budget["first_invited"].sum() == pytest.approx(55_000, rel=0.02)


@pytest.mark.parametrize(("start", "stop", "interval"), [(61.5, 64, 1), (61, 63.5, 0.5)])
def test_a_budget_at_fractional_ages_has_every_screen(folder, start, stop, interval):
    (folder / "young.csv").write_text("age,population\n50-59,0\n60,1000\n61-99,0\n")
    keys = {"screening": {"interval": interval, "start_age": start, "stop_age": stop}}
    keys |= {"cohort.life_table": "immortal.csv", "budget_impact": BUDGET}
    budget = run(keys | {"budget_impact.population": "young.csv"}).tables["budget_impact"]
    assert budget["tests"].sum() == pytest.approx(1000 * len(np.arange(start, stop, interval)))


def test_a_budget_for_half_a_year_of_age_tests_each_person_once():
    budget = run_case("budget_fractional_age").tables["budget_impact"]
    assert budget["first_invited"].min() > 0
    assert budget["tests"].tolist() == pytest.approx(list(0.7 * 0.9 * budget["first_invited"]))


def test_a_budget_that_invites_nobody_is_refused(folder):
    (folder / "old.csv").write_text("age,population\n50-61,0\n62,1000\n")
    with pytest.raises(InputError, match="has nobody from age 60 to under 63"):
        run({"budget_impact": {"population": "old.csv", "roll_out": [0, 1]}})


def test_a_budget_of_too_many_rounds_is_refused():
    assert "budget_impact.years is 5, which holds 500 rounds" in str(
        refuse_case("budget_too_large", {"test.diagnostic_delay": 0})
    )


def test_a_budget_beyond_the_processs_memory_is_refused(monkeypatch):
    monkeypatch.delenv("MCED_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_find_system_memory", memory._find_system_memory.__wrapped__)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**9, 10**9))
    error = refuse_case(
        "budget_too_large", {"screening.interval": 0.025, "test.diagnostic_delay": 0}
    )
    assert "budget_impact, with 27 sites" in str(error)
    assert "there is 1.0 GB. Lower budget_impact.years" in str(error)


@pytest.mark.parametrize("age", [10, 60])
def test_healthy_years_have_the_population_norms(age):
    keys = {"cohort": {"age": age, "life_table": "immortal.csv", "female_share": 0}}
    keys |= {"screening": {"rounds": 1}, "economics.discount_rate": 0}
    result = run(keys | {"cohort.relative_risk": 0})
    ages = np.maximum(np.arange(age, 100), 18)
    norms = 0.9508566 + 0.0212126 - 0.0002587 * ages - 0.0000332 * ages**2
    qalys = result.tables["economics_by_arm"]["qalys_per_100k"][0]
    assert qalys == pytest.approx(1e5 * norms.sum(), rel=1e-4)
    assert "Ara and Brazier" in str(result.assumptions)
    whole = appraise(keys | {"economics.utilities.healthy": 1})
    assert whole["qalys_per_100k"] == pytest.approx(whole["life_years_per_100k"])


def test_a_patient_has_the_utility_given_but_never_more_than_the_healthy(folder):
    def qalys(utilities):
        keys = {"economics.utilities": utilities | {"cancer_years": 1000}}
        return run(keys).tables["economics_by_arm"]["qalys_per_100k"].to_numpy()

    assert qalys({"cancer": 0.99}) == pytest.approx(qalys({}))
    assert qalys({"healthy": 0.8, "cancer": 0.9}) == pytest.approx(qalys({"healthy": 0.8}))
    # Before 70 a patient falls from 0.9 to 0.6, by a third, and later has the healthy 0.5.
    (folder / "both.csv").write_text("age,utility\n50-69,0.9\n70+,0.5\n")
    (folder / "early.csv").write_text("age,utility\n50-69,0.9\n70+,0\n")
    lost = qalys({"healthy": "both.csv"}) - qalys({"healthy": "both.csv", "cancer": 0.6})
    early = {"healthy": "early.csv"}
    assert lost == pytest.approx(qalys(early) - qalys(early | {"cancer_multiplier": 2 / 3}))


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({}, "false positives, treatment and cancer deaths"),
        (
            {"economics.costs.care_by_year.1": 9, "economics.costs.cancer_death": 9},
            "false positives",
        ),
        ({"readouts": READOUTS | {"work_up": WORK_UP}}, "treatment and cancer deaths"),
        ({"sweep": {"economics.costs.treatment": [1, 2]}}, "false positives and cancer deaths"),
    ],
)
def test_the_headline_names_the_costs_left_at_zero(keys, named):
    assert summarise(run(keys)).sentence.endswith(f" The cost of {named} is left at zero.")


def test_start_ages_below_entry_are_refused_only_as_strategies():
    error = str(refuse_case("start_below_cohort"))
    assert "sweep.screening.start_age has 40 and 45" in error
    assert "the cohort enters at 50" in error
    for keys in {"sweep": None, "screening.start_age": 40}, {"economics.strategy_axes": []}:
        assert plan_run(str(CASES / "start_below_cohort.yaml"), None, keys).tasks


@pytest.mark.parametrize(
    "keys",
    [
        {"sweep": {"screening.stop_age": [63, 70, 80]}},
        {"sweep": {"screening.stop_age": [70, 80]}, "budget_impact": BUDGET},
        {"sweep": {"screening.stop_age": [63, 64]}, "screening.interval": 2},
        {"sweep": {"screening.interval": [4, 5]}},
        {"sweep": {"screening.interval": [1, 2]}, "screening.rounds": 1, "economics": None},
        {"sweep": {"screening.start_age": [50, 60, 61], "screening.interval": [1, 2]}},
        {"sweep": {"strategy": {"by age": {}, "by count": {"screening.rounds": 3}}}},
    ],
)
def test_strategies_that_screen_alike_are_refused(keys):
    with pytest.raises(InputError, match="which are one strategy") as caught:
        plan_run(describe(), "project", keys)
    assert f"sweep.{next(iter(keys['sweep']))} has" in str(caught.value)


@pytest.mark.parametrize(
    "keys",
    [
        {"sweep": {"screening.stop_age": [63, 64], "screening.interval": [1, 2]}},
        {"sweep": {"screening.start_age": [50, 60], "cohort.age": [55, 60]}},
        {"sweep": {"screening.interval": [4, 5]}, "budget_impact": BUDGET},
        {"sweep": {"kit": {"a": {}, "b": {"screening.start_age": 50, "test.specificity": 0.9}}}},
    ],
)
def test_strategies_that_differ_anywhere_are_kept(keys):
    assert len(plan_run(describe(), "project", keys).tasks) >= 2


def test_an_axis_named_strategy_is_ranked_and_its_labels_are_shown_as_written():
    kits = {f"${price} or $1": {"economics.costs.test": price} for price in (200, 300)}
    drawn = {"draws": 4, "tornado": False, "inputs": {"mortality.real_share": {"beta": [60, 2]}}}
    result = run(
        {"sweep": {"strategy": kits}, "economics.strategy_axes": ["strategy"], "uncertainty": drawn}
    )
    assert result.tables["frontier"]["strategy"].tolist() == ["no screening", *kits]
    assert "Of 3 strategies, '$200 or $1' gives" in present(result).summary.sentence
    assert first_point(result, result.tables["stages"])[1].endswith("($200 or $1).")
    (legend,) = figures._draw_plane(result).figure.legends
    assert legend.get_texts()[0].get_text() == r"\$200 or \$1"  # matplotlib drops one backslash


@settings(derandomize=True, max_examples=60)
@given(*[st.integers(-9, 9).map(float)] * 2, st.floats(0.01, 99))
def test_the_icer_gives_the_same_verdict_as_net_benefit(cost, qalys, threshold):
    icer, benefit = price_effect(np.array(cost), np.array(qalys)), threshold * qalys - cost
    if abs(benefit) > 1e-9:
        assert (icer > threshold if max(cost, qalys) < 0 else icer < threshold) == (benefit > 0)
    assert np.isnan(icer) == (cost == qalys == 0)


def test_cheaper_and_worse_is_a_saving_per_qaly_lost():
    keys = {"control_test": TEST | {"sensitivity": 0.9}, "economics.costs.control_test": 900}
    keys |= {"cohort.groups": {"a": {"share": 0.5}, "b": {}}}

    def draw(low, high):
        inputs = {"economics.costs.test": {"uniform": [low, high]}}
        return run(keys | {"uncertainty": {"draws": 20, "tornado": False, "inputs": inputs}})

    result = draw(50, 150)
    row, summary = result.tables["economics"].iloc[-1], summarise(result)
    cost, qalys = row["incremental_cost_per_100k"], row["incremental_qalys_per_100k"]
    assert max(cost, qalys) < 0
    assert row["icer"] == pytest.approx(cost / qalys)
    assert result.tables["groups"]["icer"].tolist() == pytest.approx([cost / qalys] * 3)
    assert row["icer_lower"] < row["probabilistic_icer"] < row["icer_upper"] < np.inf
    assert "saved per QALY lost" in summary.sentence
    assert "so higher is better" in summary.tables[0].note
    # Where some draws are dearer and worse, no interval of savings can hold them.
    assert draw(0, 1100).tables["economics"].filter(regex="^icer_").isna().all(axis=None)
