"""Economics from scenario to tables, sentences and figures."""

import copy
import re
import shutil
import subprocess
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from support.two_sites import RATES, TABLES

import mced_cli
from mced_cli.commands.screening.economics import report as figures
from mced_cli.commands.screening.report import draw, summarise
from mced_cli.errors import InputError

FILES = {
    "people.csv": "age,population\n" + "".join(f"{age},{age * 10}\n" for age in range(50, 80)),
    **TABLES,
    "utilities.csv": "sex,age,utility\nmale,50-69,0.9\nmale,70+,0.7\nfemale,50+,0.8\n",
    "short.csv": "age,utility\n50-69,0.9\n75-89,0.8\n",
    "men.csv": "sex,age,utility\nmale,50+,0.9\n",
    "other.csv": "age,cost\n50-74,1000\n75+,3000\n",
}
BASE = {
    "model": {"rates": RATES},
    "cohort": {"age": 60, "life_table": "life.csv"},
    "test": {"sensitivity": {"early": 0.4, "advanced": 0.85}, "specificity": 0.99},
    "screening": {"interval": 1, "stop_age": 63},
    "horizon": 6,
    "mortality": {"survival": "survival.csv", "real_share": 0.8},
    "economics": {
        "currency": "GBP",
        "threshold": 20_000,
        "discount_rate": {"costs": 0.04, "effects": 0.015},
        "costs": {
            "test": 100,
            "false_positive": 900,
            "treatment": {"early": 2e4, "advanced": 6e4},
            "care_by_year": {"2": {"early": 2e3, "advanced": 9e3}, "3-4": 1000},
            "cancer_death": 8000,
        },
        "utilities": {"healthy": "utilities.csv", "cancer_multiplier": 0.9},
    },
}
READOUTS = {
    "counts": "matrix.csv",
    "diseases": {"colon": "CRC"},
    "work_up": {
        "cost": {"Lung": 500, "default": 800},
        "qaly_loss": 0.002,
        "miss": {"Lung": 0.1, "CRC": 0.2},
        "procedures": {"ct": {"Lung": 1, "CRC": 0.3}, "endoscopy": {"CRC": 1, "default": 0}},
        "second": {
            "cost": 1500,
            "qaly_loss": 0.004,
            "miss": 0.5,
            "procedures": {"ct": 1, "pet": 2},
        },
    },
}
COMPARATOR = {"control_test": {"sensitivity": 0.2, "specificity": 0.98}}
PRICED_COMPARATOR = COMPARATOR | {"economics.costs.control_test": 10}
OVERHEADS = {
    "economics.costs.invitation": 3,
    "economics.costs.set_up": {"cost": 2e6, "people": 1e5},
}
DRAWN = {"draws": 40, "tornado": False, "inputs": {"economics.costs.test": {"uniform": [0, 3000]}}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(*settings, command="project", **keys):
    overrides = {key: value for each in (*settings, keys) for key, value in each.items()}
    return mced_cli.run(copy.deepcopy(BASE), command, overrides)


def screened(result, name="economics"):
    return result.tables[name].query("arm == 'screened'").iloc[-1]


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def test_care_in_the_first_year_alone_costs_what_treatment_does():
    worse, by_stage = (
        {"mortality.detectable_hazard_ratio": 2},
        BASE["economics"]["costs"]["treatment"],
    )
    row = screened(run(worse, {"economics.costs.care_by_year": {"1": by_stage}}))
    assert row["care_cost_per_100k"] == pytest.approx(row["treatment_cost_per_100k"], rel=1e-9)


@pytest.mark.parametrize("detection", ["independent", "persistent"])
def test_the_engines_agree_on_every_economic_outcome(detection):
    keys = {"test.detection": detection, "cohort.size": 2_000_000, "cohort.female_share": 0.4}
    keys |= {"economics.costs.unrelated": "other.csv", "test.diagnostic_delay": 0.1, "seed": 2}
    exact, simulated = (
        run(keys, OVERHEADS, PRICED_COMPARATOR, readouts=READOUTS, command=command).tables
        for command in ("project", "simulate")
    )
    scores = {}
    for name in "economics", "economics_by_arm", "readouts", "tests", "detection", "capacity":
        for error in simulated[name].filter(regex="_se$"):
            (column,) = {error[:-3], error[:-2] + "per_100k"} & set(exact[name])
            gap = (simulated[name][column] - exact[name][column]).abs()
            scores[name, column] = (gap / (simulated[name][error] + 1e-9)).max()
    assert len(scores) == 42
    assert max(scores.values()) < 4, scores


def test_every_cancer_found_comes_from_a_test_that_is_paid_for():
    keys = {"screening.stop_age": 90, "horizon": 31, "economics.discount_rate": 0}
    result = run(keys)
    tests, found = screened(result, "tests"), screened(result, "detection")
    alive = np.cumprod([1, *(0.99 - np.arange(60, 89) / 5000)])
    assert screened(result)["testing_cost_per_100k"] == pytest.approx(100 * 1e5 * alive.sum())
    assert tests["true_positives_per_100k"] == pytest.approx(
        found["screen_detected_per_100k"], rel=0.01
    )


@pytest.mark.parametrize("control", [{}, PRICED_COMPARATOR])
def test_totals_differ_by_the_increments_and_the_threshold_price_breaks_even(control):
    result = run(control, OVERHEADS, {"economics.costs.unrelated": "other.csv"})
    row, totals = screened(result), result.tables["economics_by_arm"].set_index("arm").diff()
    for amount in "cost_per_100k", "qalys_per_100k":
        assert totals.loc["screened", amount] == pytest.approx(row[f"incremental_{amount}"])
    assert row["net_benefit_per_100k"] == pytest.approx(
        totals.loc["screened"] @ pd.Series([-1, 0, 20_000], totals.columns)
    )
    assert row.filter(regex="_cost_per_100k")[:9].sum() == pytest.approx(row["cost_per_100k"])
    price = {
        "economics.costs.unrelated": "other.csv",
        "economics.costs.test": row["threshold_price"],
    }
    even = screened(run(control, OVERHEADS, price))
    assert even["net_benefit_per_100k"] == pytest.approx(0, abs=1e-3)
    assert even["icer"] == pytest.approx(20_000)


def test_an_all_cause_life_table_gives_the_control_arm_its_years_of_life():
    keys = {"economics.discount_rate": 0}
    qx = 0.01 + np.arange(60, 100) / 5000
    years = np.cumprod([1, *(1 - qx[:-1])]) @ (qx / -np.log1p(-qx))
    whole, other = (
        run(each).tables["economics_by_arm"]
        for each in (keys, keys | {"cohort.remove_cancer_deaths": False})
    )
    assert whole["life_years_per_100k"][0] == pytest.approx(1e5 * years, rel=1e-4)
    assert other["life_years_per_100k"][0] < 0.98e5 * years


def test_utilities_go_by_sex_and_a_multiplier_scales_them():
    women = screened(run({"cohort.female_share": 1}))
    flat = {"economics.utilities": {"healthy": 0.8, "cancer": 0.72}}
    assert screened(run(flat))["qalys_per_100k"] == pytest.approx(women["qalys_per_100k"])
    men, both = screened(run({"cohort.female_share": 0})), screened(run())
    assert men["qalys_per_100k"] != pytest.approx(women["qalys_per_100k"], rel=0.002)
    assert 2 * both["qalys_per_100k"] == pytest.approx(
        men["qalys_per_100k"] + women["qalys_per_100k"]
    )


def test_a_comparator_has_its_own_price_or_the_tests():
    priced, unpriced = run(PRICED_COMPARATOR), run(COMPARATOR)
    for result, price in (priced, 10), (unpriced, 100):
        control, own = result.tables["economics"]["testing_cost_per_100k"]
        assert control / own == pytest.approx(price / 100)
        assert not warned(result, "economics.costs.control_test")
        assert ("economics.costs.control_test" in str(result.assumptions)) == (result is unpriced)
    assert warned(run({"economics.costs.control_test": 5}), "there is no control_test")


def test_benefits_and_harms_are_all_against_the_comparator_that_the_headline_names():
    result = run(PRICED_COMPARATOR, sweep={"screening.stop_age": [62, 63]})
    (chart,) = (chart for chart in draw(result) if chart.name == "benefits_and_harms")
    overdiagnosed, false = (
        [bar.get_width() for bar in each.patches] for each in chart.figure.axes[-2:]
    )
    by_arm = result.tables["detection"].query("site == 'all'")["overdiagnosed_per_100k"]
    assert overdiagnosed == pytest.approx(by_arm.diff()[1::2].tolist())
    assert false == pytest.approx(result.tables["tests"]["false_positives_per_100k"].diff()[1::2])
    assert max(false) < 0
    assert "against the comparator test" in chart.caption
    sentence = summarise(run(COMPARATOR, economics=None)).sentence
    assert sentence.startswith("Against the comparator test")
    assert "; the comparator finds" in sentence


def test_work_up_follows_the_readout():
    once = {"screening.stop_age": 61, "economics.costs.false_positive": 0}
    plain, result = run(once), run(once, readouts=READOUTS)
    shown = plain.tables["detection"]["screen_detected_per_100k"][:2].to_numpy()
    false = screened(plain, "tests")["false_positives_per_100k"]
    again = np.array([1 - 0.9 * 0.9, 1 - 0.8 * 0.8])  # a wrong readout, or a first miss
    found = result.tables["detection"]["screen_detected_per_100k"][:2]
    assert found.tolist() == pytest.approx(shown * (1 - 0.5 * again))
    total = result.tables["readouts"].iloc[-1]
    assert total["second_work_ups_per_100k"] == pytest.approx(shown @ again + false)
    assert total["missed_cancers_per_100k"] == pytest.approx(0.5 * shown @ again)
    row, first = screened(result), np.array([[0.9, 0.1], [0.2, 0.8], [0.25, 0.75]]) @ [500, 800]
    assert row["true_positive_cost_per_100k"] == pytest.approx(shown @ (first[:2] + 1500 * again))
    assert row["false_positive_cost_per_100k"] == pytest.approx(false * (first[2] + 1500))
    readouts = np.append(shown, false) @ np.array([[0.9, 0.1], [0.2, 0.8], [0.25, 0.75]])
    second = shown @ again + false
    assert result.tables["capacity"].set_index("procedure")["count"].to_dict() == pytest.approx(
        {"ct": readouts @ [1, 0.3] + second, "endoscopy": readouts[1], "pet": 2 * second}
    )
    harmless = {"readouts.work_up.qaly_loss": 0, "readouts.work_up.second.qaly_loss": 0}
    gain = (
        screened(run(once, harmless, readouts=READOUTS))["qalys_per_100k"] - row["qalys_per_100k"]
    )
    assert gain == pytest.approx(0.002 * (shown.sum() + false) + 0.004 * (shown @ again + false))
    assert not run(readouts=READOUTS).warnings
    again = {"economics.costs.false_positive": 5}
    assert warned(run(again, readouts=READOUTS), "costs.false_positive is not used")


@pytest.mark.parametrize("control", [{}, COMPARATOR])
def test_everyone_alive_is_invited_and_only_the_new_programme_is_set_up(control):
    absent = {"screening.uptake": 0.5, "screening.adherence": 0.8}
    result = run(OVERHEADS, absent, control, budget_impact={"population": "people.csv", "years": 2})
    invited = np.cumprod([1, 0.978, 0.9778]) @ 1.04 ** -np.arange(3)
    table, budget = result.tables["economics"], result.tables["budget_impact"]
    assert table["invitation_cost_per_100k"].to_numpy() == pytest.approx(3e5 * invited)
    assert table["set_up_cost_per_100k"].tolist() == [0] * bool(control) + [2e6]
    assert budget["set_up_cost"].tolist() == [2e6, 0]
    assert budget["invitation_cost"].to_numpy() == pytest.approx(3 * budget["tests"] / 0.4)


def test_the_budget_counts_newcomers_and_the_roll_out():
    budget = {"population": "people.csv", "years": 3, "roll_out": [0.5, 1]}
    table = run({"screening.interval": 2}, budget_impact=budget).tables["budget_impact"]

    def reach(age, year):
        return 10 * (age - year) * np.prod(0.99 - np.arange(age - year, age) / 5000)

    invited = [
        0.5 * (reach(60, 0) + reach(61, 0) + reach(62, 0)),
        reach(60, 1) + 0.5 * (reach(61, 1) + reach(62, 1)),
        reach(60, 2),
    ]
    assert table["first_invited"].tolist() == pytest.approx(invited)
    tests = [*invited[:2], invited[2] + 0.5 * reach(62, 2)]
    assert table["tests"].tolist() == pytest.approx(tests)
    assert table["testing_cost"].tolist() == pytest.approx(100 * np.array(tests))
    assert table["work_ups"].equals(table["positives"])
    assert table["diagnoses"].tolist() == pytest.approx(table.filter(like="diagnoses_").sum(axis=1))


@pytest.mark.parametrize("spread", [True, False])
def test_the_first_years_budget_is_that_of_a_hand_calculation(folder, spread):
    """Cancers surface from the early stage, at the rate 2. One found at time t would have surfaced
    by the year's end with the chance 1 - exp(-2 (1 - t)), and is then no added cost."""
    (folder / "life.csv").write_text("age,qx\n" + "".join(f"{age},0\n" for age in range(50, 100)))
    keys = {
        "model.rates": {"lung": {"onset": [0.002], "progression": [1e-6], "diagnosis": [2, 2]}},
        "cohort.remove_cancer_deaths": False,
        "test": {"sensitivity": 0.5, "specificity": 1},
        "economics.costs": {"test": 10, "treatment": 50_000},
    }
    budget = {"population": "people.csv", "years": 1, "spread": spread}
    year = run(keys, budget_impact=budget).tables["budget_impact"].iloc[0]
    people = 600 + 610 + 620
    found = people * 0.5 * 0.002 / 2
    added = found * ((1 - np.exp(-2)) / 2 if spread else np.exp(-2))
    # Diagnoses are taken as even within a quarter, which is the trapezium rule.
    added += spread * found * (1 / 4) ** 2 / 12 * 2 * (1 - np.exp(-2))
    assert year["diagnoses"] == pytest.approx(added, rel=0.002)
    assert year["cost"] == pytest.approx(10 * people + 50_000 * added, rel=0.002)


GROUPS = {"smokers": {"share": 0.3, "relative_risk": 2, "uptake": 0.5}, "others": {}}
USUAL_CARE = {"sensitivity": {"lung": 0.5, "colon": 0}, "interval": 2, "uptake": 0.5}


@pytest.mark.parametrize(
    "variant",
    [
        {},
        PRICED_COMPARATOR,
        {"cohort.groups": GROUPS, "screening.adherence": [0.9, 0.8, 0.5]},
        {"usual_care": USUAL_CARE, "cohort.remove_cancer_deaths": True},
    ],
)
def test_one_cohorts_yearly_costs_add_up_to_its_lifetime_costs(folder, variant):
    control = "control_test" in variant
    (folder / "one.csv").write_text("age,population\n50-79,0\n80,100000\n81-99,0\n")
    keys = {"cohort.age": 80, "screening.stop_age": 83, "economics.discount_rate": 0}
    keys |= variant | OVERHEADS | {"readouts": READOUTS}
    result = run(keys, budget_impact={"population": "one.csv", "years": 21})
    needed, of_cohort = (each.tables["capacity"] for each in (result, run(keys)))
    assert needed["year"].unique().tolist() == list(range(1, 22))
    pd.testing.assert_frame_equal(needed[:9], of_cohort, rtol=5e-3)
    budget, lifetime = result.tables["budget_impact"], result.tables["economics"].set_index("arm")
    lifetime = lifetime.loc["screened"] - (lifetime.loc["control"] if control else 0)
    for kind in budget.filter(regex="^(?!cumulative).*cost$"):
        assert budget[kind].sum() == pytest.approx(lifetime[f"{kind}_per_100k"], rel=5e-3), kind
    if not control:
        readouts = result.tables["readouts"].iloc[-1].filter(like="per_100k")
        assert budget["positives"].sum() == pytest.approx(readouts[:3].sum(), rel=0.01)
        assert budget["work_ups"].sum() == pytest.approx(readouts[:4].sum(), rel=0.01)


SEARCH = {
    "sweep": {
        "screening.start_age": [60, 62, 64],
        "screening.stop_age": [66, 70],
        "screening.interval": [1, 2],
        "kit": {"plain": {}, "keen": {"test.sensitivity.early": 0.6, "economics.costs.test": 900}},
    },
    "horizon": 12,
    "economics.costs.care_by_year": {},
}


def test_the_best_of_24_strategies_keeps_within_the_limits_and_all_are_legible():
    result = run(SEARCH, {"economics.limits.false_positives_per_100k": 4000})
    table = result.tables["economics"].merge(result.tables["tests"])
    feasible = table[table["false_positives_per_100k"] <= 4000]
    assert feasible["net_benefit_per_100k"].max() < table["net_benefit_per_100k"].max()
    best = result.tables["frontier"].query("is_best").iloc[0]
    assert best["net_benefit_per_100k"] == pytest.approx(feasible["net_benefit_per_100k"].max())
    assert (
        f"{len(feasible) + 1} within the limits, '{best['strategy'].replace('_', ' ')}'"
        in summarise(result).sentence
    )

    (chart,) = figures.draw(result)
    FigureCanvasAgg(chart.figure).draw()
    boxes = [Text.get_window_extent(label) for label in chart.figure.axes[0].texts]
    assert len(boxes) == 25
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert max(box.x1 for box in boxes) <= chart.figure.bbox.x1


def test_without_a_threshold_a_yearly_budget_buys_the_most_qalys():
    keys = {"budget_impact.population": "people.csv", "economics.threshold": None}
    keys |= {"sweep": {"screening.stop_age": [61, 63, 65]}}
    peaks = run(keys).tables["budget_impact"].groupby("screening.stop_age")["cost"].max()
    frontier = run(keys, {"economics.limits.peak_yearly_cost": peaks[63] + 1}).tables["frontier"]
    assert frontier.query("is_best")["strategy"].tolist() == ["stop_age 63"]


def test_a_budget_that_no_strategy_meets_is_named():
    result = run({"economics.limits.cost_per_100k": 0, "economics.costs.test": 5000})
    assert warned(result, "economics.limits.cost_per_100k is 0, and the lowest is")
    assert result.tables["frontier"].query("is_best")["strategy"].tolist() == ["no screening"]


def test_the_headline_says_when_the_strategy_that_it_describes_is_beyond_the_limits():
    keys = {"sweep": {"screening.interval": [1, 2]}, "economics.costs.test": 5000}
    for limit, beyond in (0, True), (1e12, False):
        sentence = summarise(run(keys, {"economics.limits.cost_per_100k": limit})).sentence
        assert (", which is beyond the limits, adds" in sentence) == beyond


def test_a_comparator_that_a_sweep_repeats_keeps_its_whole_chance_of_being_best():
    kits = {f"at {price}": {"economics.costs.test": price} for price in (8000, 9000)}
    kits = {name: kit | {"test.specificity": 0.99} for name, kit in kits.items()}
    drawn = DRAWN | {"draws": 4, "inputs": {"mortality.real_share": {"uniform": [0.7, 0.9]}}}
    result = run(PRICED_COMPARATOR, sweep={"kit": kits}, uncertainty=drawn)
    assert result.tables["frontier"]["probability_best"].max() == 0.5
    assert "is best in 100% of draws, counting its exact ties" in summarise(result).sentence


def test_draws_give_the_probabilistic_icer_and_the_value_of_information(folder):
    inputs = DRAWN["inputs"] | {"economics.costs.cancer_death": {"uniform": [7990, 8010]}}
    result = run(PRICED_COMPARATOR, uncertainty=DRAWN | {"inputs": inputs})
    draws, row = result.tables["draws"], screened(result)
    cost, qalys = (
        draws[[f"{name}.control", name]].assign(none=0.0).to_numpy()
        for name in ("cost_per_100k", "qalys_per_100k")
    )
    assert row["probabilistic_icer"] == pytest.approx(
        np.diff(cost.mean(axis=0))[0] / np.diff(qalys.mean(axis=0))[0]
    )
    benefit = 20_000 * qalys - cost
    assert row["probability_cost_effective"] == (benefit[:, 1] > benefit[:, 0]).mean()
    values = result.tables["value_of_information"].query("willingness_to_pay == 20000")
    whole, price, death = values["value_per_100k"]
    assert values["input"].tolist() == ["all", *inputs]
    assert whole == pytest.approx(benefit.max(axis=1).mean() - benefit.mean(axis=0).max())
    assert 0.999 * whole < price <= whole
    assert death < 0.2 * whole
    curves = result.tables["acceptability"].query("willingness_to_pay == 20000 and on_frontier")
    best = result.tables["frontier"].query("is_best")
    for column in "strategy", "probability_best":
        assert best[column].tolist() == curves[column].tolist()

    summary = summarise(result)
    for words in "Against the comparator test, over a lifetime", "95% interval GBP", "net benefit":
        assert words in summary.sentence
    assert f"ICER is GBP {row['probabilistic_icer']:,.0f} per QALY" in summary.sentence
    assert summary.tables[-1].frame["item"].tolist() == list(range(1, 29))
    mced_cli.write_result(result, folder / "out", report=False)
    stored = mced_cli.load_result(folder / "out")
    assert summarise(stored).sentence == summary.sentence
    names = {"frontier", "cost_effectiveness_plane", "acceptability", "value_of_information"}
    captions = {chart.name: chart.caption for chart in figures.draw(result)}
    assert set(captions) == names
    assert "point results" in captions["frontier"]
    assert "With 40 draws" in captions["value_of_information"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_manuals_r_code_shapes_the_draws_for_bcea_and_voi(folder, root):
    result = run(uncertainty=DRAWN | {"draws": 12}, sweep={"screening.interval": [1, 2]})
    mced_cli.write_result(result, folder / "results/appraisal", report=False)
    shaping = re.findall(r"```r\n(.*?)```", (root / "docs/economics.md").read_text(), re.DOTALL)[0]
    evpi = "nb <- 20000 * eff - cost; cat(mean(apply(nb, 1, max)) - max(colMeans(nb)), dim(inputs))"
    printed = subprocess.check_output(["Rscript", "-"], input=shaping + evpi, text=True).split()
    values = result.tables["value_of_information"].query("willingness_to_pay == 20000")
    assert float(printed[0]) == pytest.approx(values["value_per_100k"].iloc[0], rel=1e-5)
    assert printed[1:] == ["12", "1"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"economics.costs.test": 0, "mortality.real_share": 1}, "it dominates the control arm"),
        ({"mortality.real_share": 0, "economics.costs.test": 9000}, "the control arm dominates it"),
        ({"mortality.real_share": 0, "economics.costs.treatment": 1e5}, "not even a free test"),
        ({"sweep": {"economics.threshold": [1e4, 3e4]}}, "across the sweep"),
        (
            {"sweep": {"cost": {"low": {}, "high": {"economics.costs.test": 900}}}},
            "across the sweep",
        ),
    ],
)
def test_the_headline_says_what_a_ratio_cannot(keys, words):
    assert words in summarise(run(keys)).sentence


def test_the_headline_words_savings_and_losses_without_a_minus_sign():
    free = {"economics.costs.test": 0, "economics.costs.false_positive": 0}
    drawn = DRAWN | {"draws": 4, "inputs": {"mortality.real_share": {"uniform": [0.5, 1]}}}
    result = run(free, uncertainty=drawn, budget_impact={"population": "people.csv", "years": 8})
    row, sentence = screened(result), summarise(result).sentence
    mean, low, high = (
        f"{-row[name.format('incremental_cost_per_100k')] / 1e6:.3g} million"
        for name in ("mean_{}", "{}_upper", "{}_lower")
    )
    assert f"saves on average GBP {mean} (95% interval GBP {low} to {high}) and gains" in sentence
    assert re.search(r"whole population, it saves GBP \d", sentence)
    swept = run(
        free,
        {"economics.utilities.false_positive_loss": 1, "test.specificity": 0.5},
        sweep={"mortality.real_share": [0.5, 1]},
    )
    assert re.search(
        r"saves GBP \d[^-]* and loses \d[^-]* quality-adjusted", summarise(swept).sentence
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"economics.utilities.healthy": "short.csv"}, "has no utility at ages 70-74, 90-99"),
        ({"economics.utilities.healthy": "men.csv"}, "no rows for females"),
        ({"economics.utilities.healthy": 85}, "write 0.85"),
        ({"economics.utilities.healthy": "other.csv"}, "needs age and utility"),
        ({"economics.utilities.cancer": 0.7}, "Keep one"),
        ({"economics.discount_rate": {"costs": 0.03}}, "effects"),
        ({"economics.discount_rate": 3.5}, "write 0.035"),
        ({"economics.costs.care_by_year.0": 5}, "not a year since diagnosis"),
        ({"economics.costs.care_by_year.4-6": 5}, "year 4 twice"),
        ({"economics.costs.care_by_year.5": {"early": 1}}, "stage advanced"),
        ({"economics.limits.peak_yearly_cost": 1e6}, "needs budget_impact"),
        ({"readouts": READOUTS, "readouts.work_up.cost.Lugn": 5}, "Did you mean"),
        ({"readouts": READOUTS, "readouts.work_up.miss.CRC": None}, "no value for CRC"),
        ({"readouts": READOUTS, "readouts.work_up.procedures.ct.Lugn": 1}, "ct.Lugn is not a"),
        ({"economics.costs.set_up.cost": 1e6}, "set_up.people is missing"),
        ({"budget_impact.population": "people.csv", "economics": None}, "Add economics"),
        ({"budget_impact.population": "people.csv", "screening.rounds": 2}, "goes by age"),
        ({"budget_impact": {"population": "people.csv", "years": 12}}, "no population at age 49"),
        ({"budget_impact": {"population": "people.csv", "roll_out": [1, 0.5]}}, "never fall"),
    ],
)
def test_bad_input_names_its_cause(keys, words):
    with pytest.raises(InputError, match=re.escape(words)):
        run(keys)


def test_the_reference_scenario_runs(reference):
    result = mced_cli.run(
        reference / "scenarios/project_economics.yaml", None, {"uncertainty.draws": 4}
    )
    table = result.tables["economics"]
    annual, biennial = table["icer"]
    assert biennial < annual
    # The point result has the means of the distributions, so it lies among the draws.
    assert table["icer"].tolist() == pytest.approx(table["probabilistic_icer"].tolist(), rel=0.2)
    assert set(result.tables["value_of_information"]["input"]) > {"all", "mortality.real_share"}
    assert result.figures["tornado"].axes[0].get_title().endswith("net benefit per 100,000")
