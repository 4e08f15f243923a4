"""The bundled trials, the step from stages to deaths, and the coverage of posterior intervals."""

import runpy

import pandas as pd
import pytest

import mced_cli
from mced_cli.registry import plan_run


def test_intervals_cover_the_truth_in_simulated_trials(root):
    """Of 64 intervals at 90%, 50 to 63 cover in all but 1 run in 300, if they are independent."""
    script = runpy.run_path(str(root / "scripts/check_coverage.py"))
    coverage, reduction = script["measure_coverage"](trials=16, draws=80)
    assert 50 <= 16 * coverage.sum() <= 63
    assert reduction.min() > 0.2  # so the priors alone do not pass


def test_the_configs_have_the_published_figures(root, reference):
    published = pd.read_csv(reference / "published/mced_studies.csv")
    for study in plan_run(root / "configs/trials/mced_studies.yaml").tasks[0].studies:
        rows = published[published["study"] == study.name]
        for target in study.evidence.targets:
            value = target.observed
            if value in (0.0018, 0.0078, 151):  # which that table lacks
                continue
            if target.name.startswith("Stage III,"):
                name = target.name.replace("III", "IV")
                value += next(t.observed for t in study.evidence.targets if t.name == name)
            labels = rows.loc[rows["value"] == value, "checked"]
            assert any(target.entry.checked.startswith(text.split(";")[0]) for text in labels)


def test_the_holdout_fits_nothing_of_the_later_rounds(root):
    (study,) = plan_run(root / "configs/trials/nhs_galleri_holdout.yaml").tasks[0].studies
    for target, shared in zip(study.evidence.targets, study.evidence.shared_variance, strict=True):
        if target.entry.rounds in ((2,), (3,)):
            assert shared == 0
        elif target.entry.use == "fit":
            assert target.entry.rounds == (1,) or target.entry.arm == "control"


def test_the_nlst_by_year_is_57_counts_that_add_up_to_the_table(root, reference):
    script = runpy.run_path(str(root / "scripts/make_evidence.py"))
    plan = plan_run(script["LUNG"], overrides=script["use_counts_by_year"](reference))
    (nlst,) = plan.tasks[0].fitted
    fitted = [nlst.evidence.targets[row] for row in nlst.evidence.fitted]
    table = pd.read_csv(reference / "data/nlst_cases_by_year.csv")
    by_year = table.groupby("study_year")["cases"].sum()
    assert len(fitted) == len(nlst.evidence.likelihood.poisson) == 57
    for year in range(6):
        assert sum(t.observed for t in fitted if t.entry.years == (year + 1,)) == by_year[year]


def test_deaths_from_stages_agree_with_owens_for_the_nlst(root, reference):
    """They predict 10.0%, from survival of other years and ages."""
    script = runpy.run_path(str(root / "scripts/predict_trial_deaths.py"))
    trials = script["read_trials"](reference)
    falls = script["predict_falls"](trials[trials["trial"].str.startswith("NLST")])
    assert falls["predicted"].item() == pytest.approx(0.10, abs=0.02)
    assert falls["observed"].item() == pytest.approx(0.20, abs=0.005)


def test_nlst_has_the_stage_shift_that_lange_projected(root):
    table = mced_cli.run(root / "configs/trials/nlst.yaml").tables["validation"].set_index("target")
    assert not table["used_in_calibration"].any()
    assert 1 - table["predicted"]["III/IV ratio"] == pytest.approx(0.17, abs=0.01)
    assert 1 - table["observed"]["III/IV ratio"] == pytest.approx(0.21, abs=0.005)
