"""Subtypes by stage at diagnosis, unstaged sites and indolent cancers, from scenario to tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.model_blocks import BUNDLED, FOUR, TWO, plan, run_fit, write_counts

import mced_cli
from mced_cli.errors import InputError

DATA = BUNDLED.parent
STAGES = ("I", "II", "III", "IV")
RATES = np.array([4.0, 1.0, 2.0, 3.0])  # per 100,000 a year, so low that nobody is used up
TO_DIAGNOSIS, TO_PROGRESSION = np.array([0.5, 1.2, 0.8, 0.9]), np.array([0.3, 0.1, 0.25])
SENSITIVITY = np.array([0.2, 0.4, 0.7, 0.9])


def by_stage(values, **more):
    return dict(zip(STAGES, map(float, values), strict=False)) | more


TIMES = {
    "time_to_diagnosis": by_stage(TO_DIAGNOSIS, unstaged=1.5),
    "time_to_progression": by_stage(TO_PROGRESSION),
}
MIXED = {"incidence": str(BUNDLED), "sites": ["lung", "ovary"], "unstaged": ["brain"], **TIMES}
STUDY = {
    "cohort": {"age": 65},
    "test": {"sensitivity": by_stage(SENSITIVITY, unstaged=0.5), "detection": "persistent"},
    "screening": {"rounds": 1},
    "follow_up": 15,
}
DEATHS = {
    "cohort": {"age": 65, "life_table": str(DATA / "published/us_life_table_2019.csv")},
    "mortality": {"survival": str(DATA / "seer_survival_model_fitted.csv")},
    "screening": {"rounds": 3, "interval": 1},
    "follow_up": 3,
}


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    """A site `x` in four stages, and an unstaged `u` with some staged cases, alike at all ages."""
    cases = {"x": by_stage(RATES), "u": {"unknown": 4.5, "IV": 0.5}}
    rows = [
        (site, "male", f"{age}-{age + 4}", stage, 1e5 * rate, 1e10)
        for site in cases
        for stage, rate in cases[site].items()
        for age in range(30, 90, 5)
    ]
    table = write_counts(tmp_path_factory.mktemp("flat") / "flat.csv", rows)
    return {"incidence": table, "unstaged": ["u"], **TIMES}


def project(model, command="project", **changes):
    return mced_cli.run(STUDY | {"model": model} | changes, command).tables


def pick(table, column, **where):
    return table.loc[(table[list(where)] == pd.Series(where)).all(axis=1), column].to_numpy()


def steady_state():
    """Return the people per 100,000 in each stage (columns) of each subtype (rows)."""
    years = np.tril(np.ones((4, 1)) * np.append(TO_PROGRESSION, 0), -1) + np.diag(TO_DIAGNOSIS)
    return RATES[:, None] * years


def test_fit_gives_the_steady_state(flat):
    tables = run_fit(flat, report_ages=[65]).tables
    prevalence = tables["prevalence"]
    assert list(prevalence["stage"]) == [*STAGES, "unstaged"]
    assert_allclose(prevalence["preclinical_per_100k"], [*steady_state().sum(0), 5 * 1.5], 1e-3)
    advanced = steady_state()[:, 2:].sum() / RATES[2:].sum()
    expected = [[steady_state().sum() / RATES.sum(), advanced], [1.5, np.nan]]
    assert_allclose(tables["models"][["omst", "lmst"]], expected, rtol=1e-3)
    assert_allclose(pick(tables["rates"], "diagnosis_rate", kind="III"), [0, 0, 1 / 0.8])


def test_one_screen_gives_the_steady_state(flat):
    tables, found = project(flat), steady_state() * SENSITIVITY
    for without, with_ in zip(*np.tril_indices(4, -1), strict=True):
        where = {"site": "x", "stage_without": STAGES[without], "stage_with": STAGES[with_]}
        flow = pick(tables["stage_flow"], "per_100k", **where)
        assert flow == pytest.approx(found[without, with_], rel=3e-3)
    screen = pick(tables["rounds"], "per_100k", arm="screened", route="screen")
    assert_allclose(screen, [*found.sum(axis=0), 5 * 1.5 * 0.5], rtol=3e-3)
    control = pick(tables["stages"], "control_per_100k", site="all")
    assert_allclose(control, 15 * np.append(RATES, 5), rtol=3e-3)
    shift = found[2:, :2].sum() / (15 * RATES[2:].sum())
    assert pick(tables["stage_shift"], "stage_shift", site="all") == pytest.approx(shift, rel=3e-3)


def test_early_and_advanced_times_give_two_stages(flat):
    times = {"time_to_diagnosis": {"early": 1, "advanced": 2, "unstaged": 1}}
    tables = run_fit(flat | times | {"time_to_progression": 0.5}, report_ages=[65]).tables
    assert list(tables["prevalence"]["stage"]) == ["early", "advanced", "unstaged"]
    assert_allclose(tables["prevalence"]["preclinical_per_100k"], [5 + 2.5, 10, 5], rtol=1e-3)


def test_times_come_by_site_or_from_a_table(tmp_path):
    rows = [("lung", 1, 2, 3, 4, ""), ("ovary", 2, 2, 2, 2, ""), ("brain", "", "", "", "", 5)]
    table = write_counts(tmp_path / "t.csv", rows, "site,I,II,III,IV,unstaged")
    changes = {"time_to_progression": {"default": 0.1, "lung": {"II": 0.3}}}
    model = plan(MIXED, time_to_diagnosis=table, dwell_multiplier={"lung": {"I": 2}}, **changes)
    last = [own[-1].times.mean_years for own in model.subtypes]
    assert last == [(0.2, 0.3, 0.1, 4), (0.1, 0.1, 0.1, 2), (5,)]


@pytest.mark.parametrize("staged", [TWO, FOUR | {"fast_share": 0.5}, MIXED | {"unstaged": None}])
def test_an_unstaged_site_adds_deaths_and_saves_no_life(staged):
    times = {"time_to_diagnosis": staged.get("time_to_diagnosis", {"unstaged": 1.5})}
    study = DEATHS | {"test": {"sensitivity": {"early": 0.3, "advanced": 0.8, "unstaged": 0.5}}}
    before = project(staged, **study)
    after = project(staged | times | {"unstaged": ["brain"]}, **study)
    for name in ("stage_shift", "stages", "mortality", "sojourn_times", "stage_flow"):
        pair = (t[name].query("site == 'lung'").reset_index(drop=True) for t in (before, after))
        pd.testing.assert_frame_equal(*pair, rtol=1e-6)
    brain = after["mortality"].set_index("site").loc["brain"]
    assert brain["control_deaths_per_100k"] > 10
    assert brain["lifetime_deaths_averted_per_100k"] == pytest.approx(0, abs=1e-9)
    assert brain["screened_deaths_per_100k"] == pytest.approx(brain["control_deaths_per_100k"])
    assert list(pick(after["stages"], "stage", site="brain")) == ["unstaged"]


def test_indolent_cancers_are_all_overdiagnosed_and_change_no_death():
    rates = {"x": {"onset": 1e-6, "progression": 1, "diagnosis": [1, 2]}}
    study = {"test": {"sensitivity": {"early": 0.5, "advanced": 0}}}
    never = pick(
        project({"rates": rates, "indolent_share": 0.2}, **study)["stage_flow"],
        "per_100k",
        site="x",
        stage_without="never",
    )
    # A fifth of all onsets is a quarter of the progressive ones, and builds up for 65 years.
    assert_allclose(never, [0.1 / 4 * 65 * 0.5, 0], rtol=1e-3)
    before, after = (project(MIXED | {"indolent_share": p}, **DEATHS) for p in (0, 0.1))
    deaths = ["control_deaths_per_100k", "screened_deaths_per_100k"]
    assert_allclose(before["mortality"][deaths], after["mortality"][deaths], rtol=1e-9)
    assert_allclose(*(t["stages"]["control_per_100k"] for t in (before, after)), rtol=1e-9)
    assert_allclose(*(t["sojourn_times"]["omst"] for t in (before, after)))


def test_relative_risk_acts_on_the_stage_at_diagnosis(flat):
    cohort = {"age": 65, "relative_risk": {"x": {"early": 2, "IV": 0.5}, "u": 3}}
    tables, risks = project(flat, cohort=cohort), np.array([2, 2, 1, 0.5])
    control = pick(tables["stages"], "control_per_100k", site="all")
    assert_allclose(control, 15 * np.append(RATES * risks, 5 * 3), rtol=0.01)
    screen = pick(tables["rounds"], "per_100k", site="x", arm="screened", route="screen")
    assert_allclose(screen, risks @ steady_state() * SENSITIVITY, rtol=0.01)
    with pytest.raises(InputError, match="differs by stage for lung") as caught:
        project(FOUR, cohort={"age": 65, "relative_risk": {"lung": {"early": 2}}})
    assert caught.value.key == "cohort.relative_risk"


def test_the_engines_agree_and_histories_name_the_subtypes():
    cohort = DEATHS["cohort"] | {"size": 400_000, "relative_risk": {"default": 5, "early": 9}}
    model, study = MIXED | {"indolent_share": {"ovary": 0.2}}, DEATHS | {"cohort": cohort}
    exact, simulated = project(model, **study), project(model, "simulate", **study)
    for name, stem in ("stages", "screened"), ("mortality", "screened_deaths"):
        errors = simulated[name][f"{stem}_per_100k"] - exact[name][f"{stem}_per_100k"]
        assert (np.abs(errors) < 4 * simulated[name][f"{stem}_se"]).all()
    study["cohort"] = cohort | {"size": 20_000}
    people = project(model, "simulate", **study, export=["histories"])["histories"]
    cancers = people.dropna(subset="kind")
    assert set(cancers["kind"]) == {*STAGES, "unstaged", "indolent"}
    surfacing = cancers["kind"].where(cancers["kind"] != "indolent")
    assert list(cancers["surfacing_stage"].fillna("")) == list(surfacing.fillna(""))
    assert cancers.query("site == 'brain'").filter(regex="^stage_").isna().all(axis=None)


def test_a_stage_without_cases_has_no_subtype_at_risk(tmp_path):
    rows = [("x", "male", "50-59", stage, n, 1e5) for stage, n in by_stage([0, 1, 0, 30]).items()]
    result = run_fit({"incidence": write_counts(tmp_path / "t.csv", rows), **TIMES})
    assert_allclose(result.tables["totals"]["expected"], [0, 1, 0, 30], rtol=0.01)
    assert any("no case has stage I or III" in warning for warning in result.warnings)


def test_a_site_with_hardly_any_staged_cases_points_to_the_key():
    (note,) = (
        n for n in plan(TWO, sites=["plasma_cell_neoplasm"]).notes if n.code == "mostly_unstaged"
    )
    assert "model.unstaged" in note.text


@pytest.mark.parametrize(
    ("block", "key", "words"),
    [
        (MIXED | {"time_to_diagnosis": by_stage(TO_DIAGNOSIS)}, "diagnosis", "brain.*`unstaged`"),
        (MIXED | {"time_to_diagnosis": by_stage([1] * 3, unstaged=1)}, "diagnosis", "stage IV"),
        (MIXED | {"time_to_progression": {"I": 1, "III": 1}}, "progression", "stage II"),
        (MIXED | {"time_to_progression": {"lung": 1}}, "progression", "ovary"),
        (MIXED | {"time_to_progression": None}, "diagnosis", "needs model.time_to_progression"),
        (MIXED | {"time_to_diagnosis": None, "unstaged": None}, "", "no time_to_diagnosis"),
        (TWO | {"unstaged": ["brain"]}, "", "no time_to_diagnosis for brain"),
        (TWO | {"time_to_diagnosis": 1}, "diagnosis", "no site in model.unstaged"),
        (MIXED | {"time_to_progression": by_stage([1] * 4)}, "progression", "IV, the last"),
        (MIXED | {"sites": ["lung", "Brain"]}, "unstaged", "'brain'.* both staged and unstaged"),
        (MIXED | {"time_to_progression": {"default": 1, "brain": 1}}, "brain", "both staged"),
        (MIXED | {"unstaged": ["brian"]}, "unstaged", "Did you mean 'brain'"),
        (MIXED | {"fast_share": 0.5}, "progression", "different models"),
        (MIXED | {"indolent_share": 1}, "indolent_share", "0.99"),
        (TWO | {"indolent_share": 0.1, "first_cancer_only": True}, "indolent_share", "block"),
    ],
)
def test_a_wrong_block_is_refused(block, key, words):
    with pytest.raises(InputError, match=words) as caught:
        plan(block)
    assert (caught.value.key or "").endswith(key)
