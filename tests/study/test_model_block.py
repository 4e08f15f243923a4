"""The `model` block: its sources, its per-site values, and the work that plans share."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.model_blocks import FOUR, TWO, fitted, plan, to_bits, write_counts

from mced_cli.core.history.fitting import DwellTimes, SojournTimes
from mced_cli.core.history.model import HypoexponentialOnset, NoOnset, PiecewiseOnset
from mced_cli.errors import InputError
from mced_cli.study.memo import Memo
from mced_cli.study.model import fit_together, fitting


def times(model):
    return tuple(subtype.times for (subtype,) in model.subtypes)


def given(stages):
    rates = {"onset": [0.05, 0.05], "progression": [1] * (stages - 1), "diagnosis": [0.5] * stages}
    return {"rates": {"x": rates}}


@pytest.mark.parametrize(
    ("stages", "names", "advanced"),
    [
        (1, ("preclinical",), [1]),
        (2, ("early", "advanced"), [0, 1]),
        (4, ("I", "II", "III", "IV"), [0, 0, 1, 1]),
        (6, ("I", "II", "III", "IV", "V", "VI"), [0, 0, 1, 1, 1, 1]),
    ],
)
def test_given_rates_name_their_stages(stages, names, advanced):
    model = fitted(given(stages), first_cancer_only=True)
    assert model.stages == names
    assert model.advanced.tolist() == [advanced]
    assert model.disease.shape == (1, 1, stages)
    assert model.disease.first_cancer_only


def test_advanced_from_is_by_site_in_any_spelling():
    assert plan(FOUR, advanced_from={"pancreas": 2}).advanced_from == ("III", "II")
    assert plan(given(6), advanced_from="v").advanced_from == ("V",)


def test_two_stages_are_the_four_added_up_at_each_sites_split():
    uneven = plan(TWO, advanced_from={"pancreas": "ii"})
    assert uneven.registry_split == ("III", "II")
    (two,) = uneven.incidences
    (four,) = plan(FOUR).incidences
    for site, split in enumerate((2, 1)):
        expected = np.add.reduceat(four[site].cases, [0, split], axis=1)
        np.testing.assert_allclose(two[site].cases, expected)


def test_values_match_sites_by_name(tmp_path):
    table = write_counts(
        tmp_path / "t.csv", [("Pancreas", 1), ("anus", 9), ("lung", 3)], "site,omst"
    )
    expected = SojournTimes(3, 0.5), SojournTimes(1, 0.5)
    assert times(plan(TWO, omst=table)) == expected
    assert times(plan(TWO, omst={"pancreas": 1, "default": 3})) == expected


def test_onset_is_by_site_and_follows_phases():
    (row,) = fitted(TWO, onset={"lung": "piecewise"}, phases=6).disease.histories
    assert [type(history.onset) for history in row] == [PiecewiseOnset, HypoexponentialOnset]
    assert len(row[1].onset.rates) == 6
    assert "unused_phases" in [note.code for note in plan(TWO, onset="piecewise", phases=6).notes]


def test_risk_multiplier_multiplies_cases_only():
    (base,) = plan(TWO).incidences
    (raised,) = plan(TWO, risk_multiplier={"lung": 3}).incidences
    np.testing.assert_allclose(raised[0].cases, 3 * base[0].cases)
    np.testing.assert_array_equal(raised[0].person_years, base[0].person_years)
    np.testing.assert_array_equal(raised[1].cases, base[1].cases)


def test_dwell_multiplier_refits_to_the_same_incidence():
    multiplier = {"lung": {"I": 2, "IV": 0.5}}
    assert times(plan(FOUR, dwell_multiplier=multiplier)) == (
        DwellTimes((4, 1, 0.5, 0.25)),
        DwellTimes((2, 1, 0.5, 0.5)),
    )
    for partial in ({"II": 3}, {"default": {"II": 3}}):
        assert times(plan(FOUR, dwell_multiplier=partial))[1].mean_years == (
            2,
            3,
            0.5,
            0.5,
        )
    base, slow = (fitted(FOUR, dwell_multiplier=m).fits[0][0] for m in (1, multiplier))
    assert slow.history.chain.progression[0] == pytest.approx(0.25)
    np.testing.assert_allclose(slow.expected.sum(axis=0), base.expected.sum(axis=0), rtol=0.005)
    assert times(plan(TWO, dwell_multiplier=2))[0] == SojournTimes(4, 1)


@pytest.mark.parametrize("onset", ["piecewise", "hypoexponential"])
def test_a_sex_without_cases_has_no_risk(onset):
    model = fitted(TWO, sites=["cervix"], by=["sex"], onset=onset)
    assert model.strata == (("female",), ("male",))
    assert [isinstance(h.onset, NoOnset) for (h,) in model.disease.histories] == [False, True]


def test_a_store_never_repeats_a_fit(monkeypatch):
    memo = Memo()
    first = plan(TWO, memo)
    assert plan(TWO, memo) is first
    assert plan(TWO, memo, omst=3).fits is not first.fits
    monkeypatch.setattr(fitting, "_solve", None)
    same_fit = {"omst": 4, "lmst": 1, "dwell_multiplier": 0.5}, {"race_risks": {"a": 2}}
    for changes in (*same_fit, {"indolent_share": 0.1}):
        assert plan(TWO, memo, **changes).fits is first.fits
    in_a_worker = pickle.loads(pickle.dumps(memo)).fork()
    assert to_bits(plan(TWO, in_a_worker, **same_fit[0]).disease) == to_bits(first.disease)


def test_a_sites_hypotheses_are_fitted_once_and_together(monkeypatch):
    batches, solve = [], fitting._solve
    monkeypatch.setattr(fitting, "_solve", lambda batch: batches.append(batch) or solve(batch))
    memo = Memo()
    plans = [plan(TWO, memo, phases=4, omst={"default": 2, "lung": t}) for t in (2, 3, 4)]
    fit_together(plans)
    assert [len(batch) for batch in batches] == [3, 1]


@pytest.mark.parametrize("joint", [False, True])
def test_batches_give_each_plan_its_own_fit(joint):
    memo = Memo()
    settings = {"by": ["sex"], "first_cancer_only": joint}
    plans = [plan(FOUR, memo, dwell_multiplier=m, **settings) for m in (0.5, 1, 2)]
    fit_together(plans)
    for model in plans:
        for row, alone in zip(model.fits, replace(model, known_fits={}).fits, strict=True):
            for fit, expected in zip(row, alone, strict=True):
                np.testing.assert_allclose(fit.expected, expected.expected, rtol=1e-4)
                assert fit.history.chain.progression == pytest.approx(
                    expected.history.chain.progression
                )


def test_counts_can_be_replaced_and_refitted():
    base = plan(TWO)
    halved = [[replace(i, cases=i.cases / 2) for i in row] for row in base.incidences]
    models = base, base.with_incidences(halved)
    totals = [model.fits[0][0].expected.sum() for model in models]
    assert totals[1] / totals[0] == pytest.approx(0.5, rel=1e-3)
    assert to_bits(models[0].disease) != to_bits(models[1].disease)


UNEVEN = {"rates": given(2)["rates"] | {"y": given(3)["rates"]["x"]}}


@pytest.mark.parametrize(
    ("block", "key", "words"),
    [
        ({}, None, "must have a source"),
        (TWO | given(2), "rates", "one source"),
        (TWO | {"omst": None}, None, "no omst"),
        (FOUR | {"lmst": 1}, "dwell_times", "two stages"),
        (TWO | {"where": {"a": 1}}, "where", "no effect"),
        (given(2) | {"omst": 2}, "omst", "no effect"),
        (given(2) | {"dwell_multiplier": 2}, "dwell_multiplier", "no effect"),
        (given(2) | {"by": ["sex"]}, "by", "no effect"),
        ({"file": "m.json", "first_cancer_only": False}, "first_cancer_only", "no effect"),
        (given(2) | {"advanced_from": "II"}, "advanced_from", "cannot change"),
        (FOUR | {"advanced_from": "V"}, "advanced_from", "II, III, IV"),
        (TWO | {"advanced_from": "I"}, None, "advanced_from"),
        (TWO | {"lmst": {"lung": 0.5, "pancreas": 2}}, "lmst", "2 years for 'pancreas'"),
        (TWO | {"omst": {"lung": 2}}, "omst", "pancreas"),
        (TWO | {"omst": {"default": 2, "lugn": 3}}, "omst.lugn", "Did you mean 'lung'"),
        (TWO | {"sites": ["lung", "Lung"]}, "sites", "twice"),
        (TWO | {"sites": ["brain"]}, None, "no cases of known stage"),
        (TWO | {"by": ["race"]}, None, "no column for race"),
        (TWO | {"by": ["sex", "sex"]}, "by", "repeated"),
        (TWO | {"phases": 31}, "phases", "1 to 30"),
        (TWO | {"phases": 2.5}, "phases", "whole number"),
        (TWO | {"dwell_multiplier": {"early": 2, "advanced": 1}}, "dwell_multiplier", "both"),
        (FOUR | {"dwell_multiplier": 1e-4}, "dwell_multiplier", "0.01 to 100"),
        (FOUR | {"dwell_times": {"I": 1, "II": 1, "III": 1}}, "dwell_times", "stage IV"),
        (
            TWO | {"first_cancer_only": True, "onset": {"lung": "hypoexponential"}},
            "onset",
            "same for every site",
        ),
        (UNEVEN, "rates.y.diagnosis", "same stages"),
        ({"rates": {"all": given(1)["rates"]["x"]}}, "rates", "cannot be named"),
        ({"rates": {"x": {"onset": 1, "diagnosis": [1, 1]}}}, "progression", "one fewer"),
        ({"rates": {"x": {"onset": 1, "diagnosis": 0}}}, "diagnosis", "never leave"),
    ],
)
def test_a_wrong_block_is_refused(block, key, words):
    with pytest.raises(InputError, match=words) as caught:
        plan(block)
    assert key is None or caught.value.key.endswith(key)


def test_a_multiplier_cannot_give_more_cases_than_person_years(tmp_path):
    rows = [("x", "male", "50-59", stage, 10, 1000) for stage in ("early", "advanced")]
    block = TWO | {"incidence": write_counts(tmp_path / "t.csv", rows), "sites": ["x"]}
    with pytest.raises(InputError, match="more cases than person-years"):
        plan(block, risk_multiplier=60)
