"""The countries that one recipe makes, the caveat that each carries, and those that are refused."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml

import mced_cli
from mced_cli import InputError
from mced_cli.output.presentation import present
from mced_cli.registry import plan_run
from mced_cli.scenarios.countries import explain_absence, key_country, list_countries
from mced_cli.scenarios.examples import copy_example, find_base, find_bundle, find_example
from mced_cli.scenarios.loader import load_document
from mced_cli.tables.our_sites import OUR_SITES

COUNTRIES = [name.removeprefix("calibrated/") for name in list_countries(find_bundle())]
GROUP = ["sex", "age_start"]


def read(country, table):
    return pd.read_csv(find_bundle() / f"data/countries/{country}/{table}.csv")


@pytest.fixture(scope="module")
def recipe(root, reference):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(root / "scripts")
        script = SimpleNamespace(**runpy.run_path(str(root / "scripts/make_countries.py")))
    script.sources = script.read_sources(reference)
    return script


def test_every_country_has_its_own_whole_tables_and_its_caveat(root):
    assert {"australia", "brazil", "canada", "france", "germany", "japan"} <= set(COUNTRIES)
    for country in COUNTRIES:
        path = root / f"configs/calibrated/{country}.yaml"
        data = yaml.safe_load(path.read_text("utf-8"))
        files = [file for key in ("model", "cohort", "mortality") for file in data[key].values()]
        folder = root / "data/countries" / country
        assert {(path.parent / file).resolve() for file in files} == set(folder.iterdir())
        assert "borrows England's stages" in data["caveat"]
        assert data["caveat"] in data["notes"]
        cases, factors = read(country, "incidence"), read(country, "death_factors")
        assert cases.groupby("site").size().to_dict() == dict.fromkeys(OUR_SITES, 16)
        assert (cases["cases"] >= 0).all()
        assert set(factors["site"]) == set(OUR_SITES)
        assert factors["death_factor"].between(0.25, 6).all()
    assert sum(file.stat().st_size for file in root.glob("data/countries/**/*.csv")) < 2e6


def test_every_country_is_close_to_its_sources(recipe):
    ci5 = recipe.sources.ci5
    ci5 = ci5[ci5["age_end"].between(44, 79) & (ci5["site"] != "bladder")]
    names = {key_country(recipe.SHORT_NAMES.get(n, n)): n for n in ci5["country"].unique()}
    for country in COUNTRIES:
        rows = ci5[ci5["country"] == names[country]]
        both = rows.merge(read(country, "incidence"), on=["site", *GROUP], suffixes=("", "_fit"))
        fitted = both["cases_fit"] / both["person_years_fit"] * both["person_years"]
        assert fitted.sum() == pytest.approx(both["cases"].sum(), rel=0.005)
        assert (fitted - both["cases"]).abs().sum() < 0.06 * both["cases"].sum()

        women = "country_code == @code and sex == 'female' and 50 <= age_start < 85"
        code = {"code": rows["country_code"].iloc[0]}
        qx = read(country, "life_table").query("sex == 'female' and 50 <= age < 85")["qx"]
        mx = recipe.sources.death_rates.query(women, local_dict=code)["mx"]
        assert (1 - qx).prod() == pytest.approx(np.exp(-5 * mx.sum()), abs=0.01)
        if names[country] not in recipe.UNITED_KINGDOM:
            people = read(country, "population").query("sex == 'female' and 50 <= age < 85")
            counted = recipe.sources.people.query(women, local_dict=code)
            assert people["population"].sum() == pytest.approx(counted["population"].sum(), 0.005)


def test_a_last_group_that_opens_at_75_still_gives_the_rates_at_75_to_79(recipe):
    usual = recipe.sources.usual_rates
    people = recipe.sources.ci5.query("country == 'Spain'").groupby(GROUP)["person_years"].max()
    rows = (1.5 * usual.mul(people, axis=0)).melt(value_name="cases", ignore_index=False)
    rows = rows.join(people).reset_index()
    rows["age_start"] = rows["age_start"].clip(upper=75)
    pooled = rows.groupby(["site", *GROUP], as_index=False).sum()
    rates = recipe.fit_incidence(pooled, people, usual)
    found, true = (table.xs(75, level="age_start") for table in (rates, 1.5 * usual))
    np.testing.assert_allclose(found, true, rtol=1e-3)


def test_the_recipe_makes_the_shipped_tables_and_the_error_that_is_quoted(recipe, root):
    country = recipe.make_country(recipe.sources, "Brazil")
    for name, table in (country.tables | {"death_factors": country.factors}).items():
        shipped = read("brazil", name)
        made = table.reset_index(drop=True).astype(shipped.dtypes)
        pd.testing.assert_frame_equal(made, shipped, rtol=0.002)
    errors = recipe.measure_error(recipe.sources)
    shipped = yaml.safe_load((root / "configs/calibrated/brazil.yaml").read_text("utf-8"))
    assert shipped["caveat"] == recipe.write_caveat("Brazil", country, errors)
    manual = (root / "docs/countries.md").read_text("utf-8")
    for own, made, error in errors.to_numpy():
        assert f"| {own:,.0f} | {made:,.0f} | {error:+.1%} |" in manual


def test_a_copied_country_runs_with_no_warning_and_says_what_it_borrows(tmp_path):
    path, *_ = copy_example(find_example("calibrated/japan"), tmp_path)
    result = mced_cli.run(path, overrides={"uncertainty": None})
    assert (result.warnings, list(result.caveats)) == ((), ["scenario"])
    assert "its national registry" in result.caveats["scenario"]
    assert "stomach (2.5 times)" in present(result, figures=False).summary.sentence


def test_the_steepest_incidence_is_fitted_with_no_warning():
    assert mced_cli.fit(extends="calibrated/lithuania", uncertainty=None).warnings == ()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"notes": "Mine."}, "The model of Peru"),
        ({"caveat": "Mine,\n in two lines."}, "Mine, in two lines."),
        ({"caveat": None}, None),
        ({"model": {"incidence": "own.csv"}}, None),
        ({"sweep": {"model.incidence": ["own.csv"]}}, None),
        ({"model": {"incidence": "own.csv"}, "caveat": "Mine."}, "Mine."),
    ],
)
def test_a_caveat_is_inherited_until_the_incidence_is_replaced(keys, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read("peru", "incidence").assign(source="").to_csv("own.csv", index=False)
    keys = keys | {"model": {"sites": ["lung"], **keys.get("model", {})}}
    plan = plan_run({"extends": "calibrated/peru", "uncertainty": None, **keys}, "fit")
    texts = [note.text for note in plan.notes if (note.kind, note.code) == ("caveat", "scenario")]
    assert [text[: len(said or "")] for text in texts] == ([said] if said else [])


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("mexico", "no registry there. .*calibrated/any_country"),
        ("Côte d'Ivoire", "no registry there"),
        ("iceland", "under 20,000 cases.*calibrated/any_country"),
        ("India", r"0\.70 times its estimated cancer deaths.*calibrated/any_country"),
        ("usa", "bundled as calibrated/us"),
        ("uk", "bundled as calibrated/england, "),
        ("korea", "bundled as calibrated/south_korea"),
        ("New Zealand", "Did you mean the bundled calibrated/new_zealand"),
    ],
)
def test_another_country_is_refused_with_the_reason(name, reason):
    with pytest.raises(InputError, match=reason):
        find_base(load_document({"extends": f"calibrated/{name}"}).data["extends"])


def test_every_country_in_the_sources_is_shipped_or_has_a_reason(recipe):
    sources = recipe.sources
    names = pd.concat([sources.ci5, sources.people, sources.globocan])["country"].unique()
    absent = {key_country(name) for name in names} - {*COUNTRIES, "england"}
    assert [key for key in absent if not explain_absence(find_bundle(), f"calibrated/{key}")] == []
