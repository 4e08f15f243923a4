"""`sojourn` with the other subcommands: from `simulate`, and into `project`."""

import pytest
import yaml
from support.sojourn_runs import CONFIGS, estimate, pick

from mced_cli import run


def test_the_sojourn_of_a_one_stage_model_is_recovered_from_exported_histories(tmp_path):
    trial = {
        "model": {"rates": {"site": {"onset": [0.01], "progression": [], "diagnosis": [0.4]}}},
        "cohort": {"age": 60, "size": 25_000},
        "test": {"sensitivity": 0.8, "specificity": 0.99},
        "screening": {"rounds": 4, "interval": 2, "adherence": 0.9},
        "follow_up": 2,
        "export": ["screening_histories"],
    }
    path = tmp_path / "screening_histories.csv"
    run(trial, "simulate").tables["screening_histories"].to_csv(path, index=False)

    result = estimate(
        ["likelihood", "em"], path, em={"replicates": 20, "sensitivities": [0.5, 0.8]}
    )
    for name, truth in (("mean_sojourn", 2.5), ("sensitivity", 0.8), ("onset_rate", 0.01)):
        for method in ("likelihood", "em"):
            row = pick(result, name, method=method)
            assert row["estimate"] == pytest.approx(truth, abs=3 * row["estimate_se"])
    assert pick(result, method="likelihood")["estimate_se"] < 0.2


def test_collapsed_stages_can_be_pasted_into_a_projection(root):
    lines = run(CONFIGS / "lange_table_s2.yaml").tables["scenario_lines"]
    pasted = {
        section: yaml.safe_load("\n".join(rows["yaml"]))
        for section, rows in lines[lines["test"] != "xray"].groupby("section")
    }
    incidence = str(root / "data" / "seer_incidence_model_generated.csv")
    pasted["model"] |= {"incidence": incidence, "sites": ["lung"]}
    trial = {"cohort": {"age": 61}, "screening": {"rounds": 3, "interval": 1}, "follow_up": 4}
    result = run(pasted | trial, "project")
    times = result.tables["sojourn_times"].iloc[0]
    assert (times["omst"], times["lmst"]) == pytest.approx((3.992, 1.351))
    assert result.scenario["test"]["sensitivity"] == {"early": 0.3552, "advanced": 0.8216}
