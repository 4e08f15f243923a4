"""What `mced sojourn` says of its settings and its result, swept or not."""

import numpy as np
import pandas as pd
import pytest
from support.sojourn_runs import CONFIGS, draw_trial, estimate, pick, says, write_histories

from mced_cli import run
from mced_cli.commands.sojourn.report import draw, summarise
from mced_cli.registry import plan_run
from mced_cli.tables.origin import ORIGIN

NIJMEGEN = CONFIGS / "nijmegen_likelihood.yaml"
CONTROL = {"cases": 208, "person_years": 110523}
PRIOR = {"sensitivity": {"beta": [17, 3]}}


def test_a_sweep_over_method_gives_what_a_list_does():
    methods = ["likelihood", "regression"]
    swept = run(NIJMEGEN, overrides={"sweep": {"method": methods}})
    listed = run(NIJMEGEN, overrides={"method": methods})
    for name in ("estimates", "goodness_of_fit"):
        assert swept.tables[name].equals(listed.tables[name])
    assert summarise(swept).tables[0].frame.equals(summarise(listed).tables[0].frame)
    labels = next(draw(swept)).figure.axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["maximum likelihood", "regression"]


def test_labels_of_the_users_own_may_not_hide_the_method():
    result = run(NIJMEGEN, overrides={"sweep": {"method": {"usual": {"method": "likelihood"}}}})
    labels = result.tables["estimates"][["sweep_method", "method"]].drop_duplicates()
    assert labels.to_numpy().tolist() == [["usual", "likelihood"]]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"control": CONTROL}, "`control` has no effect"),
        ({"weights": "inverse_count"}, "`weights` has no effect"),
        ({"timing": "end_of_year", "method": "regression"}, "`timing` has no effect"),
        ({"priors": PRIOR}, "`priors` has no effect"),
        ({"priors": PRIOR, "method": "bayes"}, "no effect while sensitivity is fixed"),
    ],
)
def test_a_setting_without_effect_gets_a_warning(keys, words):
    assert says(run(NIJMEGEN, overrides={**keys, "mcmc.draws": 50, "mcmc.warmup": 50}), words)


def test_sampling_weights_get_one_warning_for_all_methods(tmp_path):
    path = write_histories(draw_trial(np.random.default_rng(1), 20_000), tmp_path / "h.csv")
    pd.read_csv(path).assign(weight=2).to_csv(path, index=False)
    result = estimate(["likelihood", "regression"], path)
    assert sum("sampling weights" in text for text in result.warnings) == 1


def test_a_table_keeps_its_own_control_group_and_says_so():
    result = estimate("ratio", "nijmegen_ratio", control={"cases": 1, "person_years": 10})
    assert says(result, "the table has its own")
    assert pick(result, stratum="all_rounds")["estimate"] == pytest.approx(2.112, abs=0.001)


def test_the_edge_of_the_search_is_not_announced_as_the_mean_sojourn():
    sentence = summarise(estimate("regression", "calvados")).sentence
    assert sentence.startswith("The data do not identify the mean sojourn")


def test_the_headline_gives_the_level_of_a_swept_interval():
    result = run(NIJMEGEN, overrides={"sweep": {"confidence": [0.8]}})
    assert "(80% interval" in summarise(result).sentence


@pytest.mark.parametrize("name", ["ratio", "likelihood", "regression"])
def test_simulated_data_say_so_for_the_figures(name):
    [reading] = plan_run(CONFIGS / f"simulated_{name}.yaml").memo.readings
    assert (reading.facts[ORIGIN], reading.warnings) == ("simulated", [])
