"""Sites of a slow and a fast kind, against the same kinds written out as sites of their own."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.model_blocks import BUNDLED, FOUR, TWO, fitted, plan, run_fit, to_bits

import mced_cli
from mced_cli.errors import InputError

DATA = BUNDLED.parent
STAGES = ("I", "II", "III", "IV")
SHARES = {"lung": [0.1, 0.3, 0.8, 0.9], "pancreas": [0.5, 0.5, 1.0, 0.7]}
FACTORS = {"lung": [0.1, 0.2, 1.0, 0.5], "pancreas": [0.3, 0.3, 0.3, 0.3]}
SPLIT = FOUR | {"fast_share": {"early": 0.1, "advanced": 0.9}, "fast_dwell_multiplier": 0.2}
STUDY = {
    "cohort": {"age": 62, "life_table": str(DATA / "published/us_life_table_2019.csv")},
    "test": {"sensitivity": {"early": 0.4, "advanced": 0.8}, "specificity": 0.99},
    "screening": {"rounds": 3, "interval": 1},
    "follow_up": 2,
}


def by_stage(values):
    return {site: dict(zip(STAGES, row, strict=True)) for site, row in values.items()}


def for_kinds(by_site):
    return {f"{site}_{kind}": by_site[site] for site in by_site for kind in ("slow", "fast")}


def project(model, command="project", **changes):
    return mced_cli.run(STUDY | {"model": model} | changes, command).tables


@pytest.fixture(params=[False, True], ids=["independent", "first cancer only"])
def twins(request, tmp_path):
    """One model twice: with the option, and on a table that is split by hand."""
    table = pd.read_csv(BUNDLED).query("site in @SHARES and stage in @STAGES")
    cells = zip(table["site"], table["stage"], strict=True)
    fast = np.array([SHARES[site][STAGES.index(stage)] for site, stage in cells])
    pd.concat(
        table.assign(site=table["site"] + f"_{kind}", cases=table["cases"] * share)
        for kind, share in (("slow", 1 - fast), ("fast", fast))
    ).to_csv(tmp_path / "split.csv", index=False)
    common = FOUR | {"by": "sex", "unknown_stage": "drop", "first_cancer_only": request.param}
    option = {"fast_share": by_stage(SHARES), "fast_dwell_multiplier": by_stage(FACTORS)}
    faster = by_stage({f"{site}_fast": [2 * f for f in row] for site, row in FACTORS.items()})
    by_hand = {
        "incidence": str(tmp_path / "split.csv"),
        "sites": list(for_kinds(SHARES)),
        "dwell_multiplier": {"default": 2, **faster},
    }
    return common | option | {"dwell_multiplier": 2}, common | by_hand


def assert_sums(ours, theirs, columns):
    """Compare tables, after adding up the second's kinds."""
    labels = {"site", "sex", "arm", "stage", "route", "round", "age", "age_start"}
    keys = [name for name in ours if name in labels]
    if "site" in theirs:
        theirs = theirs.assign(site=theirs["site"].str.replace("_(slow|fast)", "", regex=True))
    ours, theirs = (table.groupby(keys)[list(columns)].sum() for table in (ours, theirs))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-6)


def test_a_fit_is_the_sum_of_its_kinds(twins):
    ours, theirs = (run_fit(block).tables for block in twins)
    assert_sums(ours["incidence"], theirs["incidence"], ["observed", "expected"])
    assert_sums(ours["totals"], theirs["totals"], ["observed", "expected"])
    for name in ("cumulative", "prevalence"):
        assert_sums(ours[name], theirs[name], ours[name].filter(like="per_100k"))
    rates = ours["rates"].assign(site=lambda rows: rows["site"] + "_" + rows["kind"])
    assert_sums(
        *(t.rename(columns={"site": "arm"}) for t in (rates, theirs["rates"])), ["diagnosis_rate"]
    )

    models, cells = ours["models"].set_index(["site", "sex"]), ours["incidence"]
    seen, expected = cells["observed"], cells["expected"]
    deviance = 2 * (seen * np.log(seen / expected) - seen + expected)
    assert_allclose(models["deviance"], deviance.groupby([cells["site"], cells["sex"]]).sum())
    kinds = theirs["models"].query("sex == 'male' and site.str.startswith('lung')")
    mean = np.average(kinds["omst"], weights=kinds["cases"])
    assert models["omst"]["lung", "male"] == pytest.approx(mean, rel=1e-3)


def test_a_projection_is_the_sum_of_its_kinds(twins, tmp_path):
    survival = pd.read_csv(DATA / "seer_survival_model_fitted.csv").query("site in @SHARES")
    kinds = [survival.assign(site=survival["site"] + kind) for kind in ("", "_slow", "_fast")]
    pd.concat(kinds).to_csv(tmp_path / "survival.csv", index=False)

    def run(model, name):
        sensitivity = {"lung": {"early": 0.3, "advanced": 0.9}, "pancreas": 0.6}
        return project(
            model,
            cohort=STUDY["cohort"]
            | {"relative_risk": name({"lung": 3, "pancreas": 0.5}), "life_table": "none"},
            test={
                "sensitivity": name(sensitivity),
                "non_shedding": name({"lung": 0.2, "pancreas": 0}),
                "specificity": 0.99,
            },
            mortality={"survival": str(tmp_path / "survival.csv")},
        )

    ours, theirs = run(twins[0], dict), run(twins[1], for_kinds)
    assert set(ours["stage_shift"]["site"]) == {"lung", "pancreas", "all"}
    compared = [name for name in ours if len(ours[name].filter(like="per_100k").columns)]
    assert {"stage_shift", "mortality"} <= set(compared)
    for name in compared:
        assert_sums(ours[name], theirs[name], ours[name].filter(like="per_100k"))


@pytest.mark.parametrize("block", [TWO, FOUR, FOUR | {"first_cancer_only": True}])
@pytest.mark.parametrize(
    ("option", "same", "tolerance"),
    [
        ({"fast_share": 0.3}, {}, 3e-3),
        ({"fast_share": 0, "fast_dwell_multiplier": 0.5}, {}, 1e-6),
        ({"fast_share": 1, "fast_dwell_multiplier": 0.5}, {"dwell_multiplier": 0.5}, 1e-6),
    ],
)
def test_kinds_that_do_not_differ_give_one_kind(block, option, same, tolerance):
    ours, theirs = project(block | option), project(block | same)
    for name in ("stage_shift", "sojourn_times"):
        pd.testing.assert_frame_equal(ours[name], theirs[name], rtol=tolerance)


@pytest.mark.parametrize("early", [0, 1])
def test_a_kind_may_have_whole_stages_and_almost_no_time(early, tmp_path):
    shares = {"early": early, "advanced": 1 - early}
    block = FOUR | {"fast_share": shares, "fast_dwell_multiplier": 0.0002}
    result = run_fit(block)
    assert not result.warnings
    totals = result.tables["totals"]
    assert_allclose(totals["expected"], totals["observed"], rtol=2e-3)
    mced_cli.write_result(result, tmp_path, report=False)
    shift = project({"file": str(tmp_path / "models.json")})["stage_shift"]
    assert_allclose(
        shift["control_per_100k"], project(FOUR)["stage_shift"]["control_per_100k"], 0.02
    )
    # Advanced cancers are all fast, and so out of the test's reach, or else all slow.
    assert (shift["stage_shift"].abs() < 1e-3).all() == (early == 0)


def test_a_site_without_a_share_has_no_fast_rates():
    rates = run_fit(FOUR | {"fast_share": {"lung": 0.5}}).tables["rates"]
    assert rates.groupby("site")["kind"].nunique().to_dict() == {"lung": 2, "pancreas": 1}
    assert "kind" not in run_fit(FOUR).tables["rates"]


def test_kinds_reload_to_the_bit_and_stay_with_their_site(tmp_path):
    block = SPLIT | {"by": "sex", "race_risks": {"lung": {"a": 2}, "pancreas": {"a": 3}}}
    mced_cli.write_result(run_fit(block), tmp_path, report=False)
    path = tmp_path / "models.json"
    first, again = fitted(block).disease, fitted({"file": str(path)}).disease
    assert (again.subtypes[1], to_bits(again)) == (("slow", "fast"), to_bits(first))
    assert [history.relative_risk for history in again.histories[0]] == [2, 2, 3, 3]
    part = fitted({"file": str(path), "sites": "pancreas"}).disease
    assert (part.subtypes, to_bits(part)[1][:2]) == ((("slow", "fast"),), to_bits(first)[1][2:4])

    document = json.loads(path.read_text())
    document["models"][0]["histories"][0]["kind"] = "fast"
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="then any kinds"):
        plan({"file": str(path)})


def test_exported_histories_name_the_kind():
    cohort = STUDY["cohort"] | {"size": 20_000, "relative_risk": 5}
    tables = project(SPLIT, "simulate", cohort=cohort, export=["histories"])
    cancers = tables["histories"].dropna(subset="site")
    assert set(cancers["site"]) == {"lung", "pancreas"}
    late = cancers["surfacing_stage"].isin(["III", "IV"]).groupby(cancers["kind"]).mean()
    assert late["slow"] < 0.4 < 0.9 < late["fast"]
    assert cancers["kind"].notna().sum() == tables["histories"]["kind"].notna().sum()


@pytest.mark.parametrize(
    ("key", "value"), [("fast_share.advanced", 0.5), ("fast_dwell_multiplier.lung", 0.7)]
)
def test_a_draw_of_either_key_is_fitted_afresh(key, value):
    def shift(**changes):
        return project(SPLIT, **changes)

    inputs = {f"model.{key}": {"uniform": [value - 1e-6, value + 1e-6]}}
    block = {"draws": 2, "inputs": inputs, "tornado": False}
    scenario = {"command": "project", **STUDY, "model": SPLIT}
    drawn = mced_cli.run(scenario, overrides={"uncertainty": block}).tables["intervals"]
    changed = {
        "fast_share.advanced": {"fast_share": {"early": 0.1, "advanced": value}},
        "fast_dwell_multiplier.lung": {"fast_dwell_multiplier": {"default": 0.2, "lung": value}},
    }
    expected = project(SPLIT | changed[key])["stage_shift"]["stage_shift"].iloc[-1]
    assert expected != pytest.approx(shift()["stage_shift"]["stage_shift"].iloc[-1], rel=0.05)
    assert np.isclose(drawn["median"], expected, rtol=1e-4).any()


@pytest.mark.parametrize(
    ("block", "key", "words"),
    [
        (FOUR | {"fast_dwell_multiplier": 0.5}, "fast_dwell_multiplier", "Give model.fast_share"),
        (FOUR | {"fast_share": 90}, "fast_share", "0.9"),
        (FOUR | {"fast_share": -0.1}, "fast_share", "0"),
        (FOUR | {"fast_share": {"lugn": 0.5}}, "fast_share.lugn", "lung"),
        (TWO | {"fast_share": {"III": 0.5}}, "fast_share", "early"),
        (SPLIT | {"fast_dwell_multiplier": 0}, "fast_dwell_multiplier", "0"),
        (SPLIT | {"fast_dwell_multiplier": 1e-5}, "fast_dwell_multiplier", "from 0.0001 to 100"),
        (
            TWO | {"fast_share": 0.5, "fast_dwell_multiplier": {"early": 0.1}},
            "fast_dwell_multiplier",
            "use four stages",
        ),
        (
            {"file": str(DATA / "models/us_models.json"), "fast_share": 0.5},
            "fast_share",
            "incidence",
        ),
    ],
)
def test_bad_input_is_refused(block, key, words):
    with pytest.raises(InputError, match=words) as caught:
        run_fit(block)
    assert caught.value.key == f"model.{key}"
