"""What `mced tspp` reports for a confusion matrix, awkward ones included."""

import pytest

import mced_cli
from mced_cli.commands.tspp.report import draw, summarise
from mced_cli.errors import InputError
from mced_cli.output.images import house_style

WIDE = "disease,Negative,Lung,Colon\nControl,980,12,8\nLung,20,70,10\nColon,45,5,50\n"
UNCLEAR = (
    "disease,Negative,Lung,Colon,Unclear\nControl,980,12,8,40\nLung,20,70,10,25\nColon,45,5,50,0\n"
)
LUNG_PVP = 0.01 * 0.7 / (0.01 * 0.75 + 0.98 * 0.012)


def metrics(result):
    return result.tables["metrics"].set_index(["metric", "category"]).sort_index()


def estimate(result, metric, category):
    return metrics(result).loc[(metric, category), "estimate"]


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def test_metrics_by_hand(analyse):
    result = analyse(WIDE)
    positive = 0.98 * 0.02 + 0.02 * 135 / 200
    expected = {
        ("specificity", "Negative"): 0.98,
        ("false_positive", "Colon"): 0.008,
        ("accuracy", "Lung"): 0.7,
        ("false_negative", "Lung"): 0.2,
        ("crude_sensitivity", "Lung"): 0.8,
        ("overall_accuracy", "all"): 0.6,
        ("overall_crude_sensitivity", "all"): 0.675,
        ("pvp", "Lung"): LUNG_PVP,
        ("pvn", "Negative"): 0.98 * 0.98 / (1 - positive),
        ("marginal", "Negative"): 1 - positive,
        ("overall_pvp", "all"): 0.02 * 0.6 / positive,
        ("any_disease_ppv", "all"): 0.02 * 0.675 / positive,
    }
    assert {key: estimate(result, *key) for key in expected} == pytest.approx(expected)
    assert metrics(result).loc["marginal", "estimate"].sum() == pytest.approx(1)
    assert not result.warnings


def test_the_order_of_the_columns_changes_nothing(analyse):
    moved = "disease,Colon,Lung,Negative\nControl,8,12,980\nLung,10,70,20\nColon,50,5,45\n"
    first, second = (analyse(text, interval="jeffreys", draws=1000) for text in (WIDE, moved))
    assert first.tables["metrics"].equals(second.tables["metrics"])


def test_the_adjustment_is_reported(root):
    result = mced_cli.run(root / "configs/dirienzo/table9.yaml")
    [row] = result.tables["adjustment"].to_dict("records")
    assert (row["observed_positives"], row["added_positives"]) == (4, 5)
    assert row["adjusted_negative"] == pytest.approx(606.5 / 615.5)
    assert warns(result, "added 5 false positives to the 4 observed")
    assert warns(result, "interval: jeffreys")


def test_half_counts_on_a_chosen_disease(analyse):
    result = analyse(WIDE, adjust=False, adjust_diseases=["colon"])
    assert list(result.tables["adjustment"]["added_positives"]) == [0, 1]
    expected = 0.007 / (0.007 + 0.01 * 5.5 / 101.5 + 0.98 * 0.012)
    assert estimate(result, "pvp", "Lung") == pytest.approx(expected)


def test_a_disease_without_a_readout_and_diseases_that_share_one(analyse):
    text = WIDE + "Rectum,10,0,40\n"
    alone, shared = analyse(text), analyse(text, correct_readout={"Rectum": "Colon"})
    assert ("accuracy", "Rectum") not in metrics(alone).index
    assert warns(alone, "No readout names Rectum")
    assert estimate(shared, "accuracy", "Rectum") == pytest.approx(0.8)
    assert estimate(shared, "pvp", "Colon") / estimate(alone, "pvp", "Colon") == pytest.approx(1.8)


def test_one_disease_and_one_positive_readout_need_no_pairing(analyse):
    result = analyse("state,Negative,Positive\nHealthy,90,10\nCancer,20,80\n")
    assert estimate(result, "pvp", "Positive") == pytest.approx(0.016 / (0.016 + 0.098))


def test_indeterminate_results(analyse):
    excluded = analyse(UNCLEAR, indeterminate={"Unclear": "exclude"})
    assert excluded.tables["metrics"].equals(analyse(WIDE).tables["metrics"])
    assert warns(excluded, "40 controls and 25 cases")
    negative = analyse(UNCLEAR, indeterminate={"Unclear": "negative"})
    assert estimate(negative, "false_negative", "Lung") == pytest.approx(45 / 125)
    positive = analyse(UNCLEAR, indeterminate={"Unclear": "positive"})
    assert estimate(positive, "specificity", "Negative") == pytest.approx(980 / 1040)
    assert ("pvp", "Unclear") not in metrics(positive).index
    unstated = analyse(UNCLEAR)
    assert unstated.tables["metrics"].equals(positive.tables["metrics"])
    assert warns(unstated, "No disease matches the readout Unclear")


@pytest.mark.parametrize("adjust", [True, False])
def test_a_readout_that_was_never_issued(analyse, adjust):
    result = analyse(WIDE + "Ovary,12,0,0\n", readouts=["Ovary"], adjust=adjust)
    table = metrics(result)
    assert warns(result, "Nobody got the readout Ovary")
    assert table.loc[("accuracy", "Ovary"), "interval_method"] == "mid_p"
    blank = table[table["estimate"].isna()]
    assert list(blank.index) == ([] if adjust else [("pvn", "Ovary"), ("pvp", "Ovary")])
    assert (blank["interval_method"] == "not_estimable").all()
    assert warns(result, "Left blank") != adjust
    assert (table["upper"] > table["lower"]).drop(blank.index).all()


def test_estimates_of_0_and_1_have_limits_and_an_explanation(analyse):
    result = analyse(
        "d,Negative,Lung,Colon\nControl,100,0,0\nLung,0,30,0\nColon,0,0,1\n",
        adjust=False,
        interval="wald",
    )
    table = metrics(result)
    assert (table["upper"] - table["lower"] > 1e-4).all()
    assert list(table.loc["pvp", "Lung"][["estimate", "upper", "interval_method"]]) == [
        1,
        1,
        "jeffreys",
    ]
    assert table.loc[("accuracy", "Lung"), "lower"] == pytest.approx(0.05 ** (1 / 30))
    assert warns(result, "An estimate of 0 or 1")
    assert warns(result, "fewer than 10 cases of Colon")


def test_an_empty_disease_row_changes_nothing(analyse):
    result = analyse(WIDE + "Liver,0,0,0\n")
    assert warns(result, "no cases of Liver")
    assert list(metrics(result)["upper"]) == pytest.approx(list(metrics(analyse(WIDE))["upper"]))


def test_an_enriched_study_keeps_its_observed_row_sizes(analyse):
    def limits(lung, row_sizes):
        shares = {"Lung": lung, "Colon": 1 - lung}
        result = analyse(WIDE, case_shares=shares, row_sizes=row_sizes, interval="wald")
        return list(metrics(result)["lower"])

    assert warns(analyse(WIDE, row_sizes="observed"), "`row_sizes` has no effect")
    assert limits(0.95, "auto") == limits(0.95, "observed") != limits(0.95, "registry")
    assert limits(0.6, "auto") == limits(0.6, "registry") != limits(0.6, "observed")


def test_a_stratum_equals_its_own_analysis(analyse):
    text = "sex," + WIDE.replace("\n", "\nF,").removesuffix("F,")
    text += "M,Control,400,9,6\nM,Lung,30,30,1\nX,Lung,1,1,0\n"
    own = {"incidence": 0.05, "case_shares": {"Lung": 0.3, "Colon": 0.7}}
    result = analyse(text, {"columns": {"stratum": "sex"}}, strata={"f": own})
    strata = result.tables["by_stratum"]
    female = strata[strata["stratum"] == "F"].drop(columns="stratum")
    assert female.equals(analyse(WIDE, **own).tables["metrics"])
    assert estimate(result, "accuracy", "Lung") == pytest.approx(101 / 163)
    assert warns(result, "'M' is given the overall incidence")
    assert warns(result, "'X' has no controls")


def test_stages_standardised_to_a_registry(analyse, tmp_path):
    text = "disease,stage,Negative,Lung\nControl,,990,10\nLung,I,40,10\nLung,IV,10,40\n"
    (tmp_path / "mix.csv").write_text(
        "site,stage,cases\nLung,IA,50\nLung,IB,40\nLung,4,10\nSkin,I,9\n"
    )
    for shares in str(tmp_path / "mix.csv"), {"lung": {"Stage 1": 0.9, "IV": 0.1}}:
        result = analyse(text, stage_shares=shares)
        stages = result.tables["by_stage"].set_index(["metric", "stage"])["estimate"]
        issued = 0.02 * (0.9 * 0.2 + 0.1 * 0.8) + 0.98 * 0.01
        assert list(stages["accuracy"]) == pytest.approx([0.2, 0.8])
        assert list(stages["pvp"]) == pytest.approx([0.0036 / issued, 0.0016 / issued])
        assert stages["pvp"].sum() == pytest.approx(estimate(result, "pvp", "Lung"))


def test_hostile_labels_stay_text_in_every_output(analyse, tmp_path):
    names = ["=1+1", "<b>x</b>", "[red]", "$y^$", "../z"]
    rows = "".join(f"{name},5,{'0,' * i}20{',0' * (4 - i)}\n" for i, name in enumerate(names))
    result = analyse(f"disease,Negative,{','.join(names)}\nControl,900,5,5,5,5,5\n{rows}")
    assert set(metrics(result).loc["pvp"].index) == set(names)
    mced_cli.write_result(result, tmp_path / "out")
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == {
        "matrix",
        "forest",
        "cost_benefit",
    }
    assert "<b>x</b>" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "overrides", "charts", "words"),
    [
        (
            "matrix",
            {"draws": 1000, "sweep": {"incidence": [0.01, 0.02]}},
            3,
            "Specificity is 99.3%",
        ),
        ("stages", {"draws": 1000}, 5, "PVP"),
        ("sample_size", {"study.replicates": 200}, 2, "16,000 controls and 2,000 cases"),
    ],
)
def test_examples_have_a_summary_and_figures(root, name, overrides, charts, words):
    result = mced_cli.run(root / f"configs/examples/tspp_{name}.yaml", overrides=overrides)
    summary = summarise(result)
    assert words in summary.sentence
    assert all(len(table.frame) for table in summary.tables)
    with house_style():
        assert len({chart.name for chart in draw(result)}) == charts


def test_half_counts_that_bias_the_overall_metrics_are_pointed_out(analyse):
    sparse = WIDE.replace("980,12,8", "998,2,0")
    adjusted, plain = analyse(sparse, adjust=True), analyse(sparse, adjust=False, interval="wald")
    for metric in ("overall_pvp", "any_disease_ppv"):
        assert estimate(adjusted, metric, "all") < estimate(plain, metric, "all") - 0.04
    assert warns(adjusted, "come out too low")
    assert not warns(plain, "come out too low")
    assert not warns(analyse(WIDE, adjust=True), "come out too low")
    assert warns(adjusted, "only 70% of studies")
    assert warns(plain, "under 30%")


@pytest.mark.parametrize("key", ["case_shares", "stage_shares"])
def test_an_unknown_word_for_shares_is_told_of_tables(analyse, key):
    with pytest.raises(InputError, match=f"{key} must be sample.* table of registry shares"):
        analyse(WIDE, **{key: "registry"})
