"""A table's label travels from its `source` column to the foot of every figure."""

import io

import numpy as np
import pytest
from matplotlib.image import imread

import mced_cli
from mced_cli.output.charts import new_panels
from mced_cli.output.images import add_footer, to_png
from mced_cli.output.inputs import describe_origins
from mced_cli.output.presentation import present


def run_with(tmp_path, source):
    path = tmp_path / "test.csv"
    path.write_text(f"site,sensitivity,test,Source\nlung,0.5,a,{source}\nlung,0.6,b,simulated\n")
    scenario = {
        "model": {"rates": {"lung": {"onset": 0.002, "progression": 0.5, "diagnosis": [0.2, 1]}}},
        "cohort": {"age": 60},
        "test": {"sensitivity": {"file": str(path), "where": {"test": "a"}}},
        "screening": {"rounds": 1},
        "follow_up": 1,
    }
    return mced_cli.run(scenario, "project")


@pytest.mark.parametrize(
    ("source", "sentence"),
    [
        ("Back solved from Table 2", "Inputs that are not observed data: back-solved sensitivity."),
        ("our trial", ""),
        ("", ""),
    ],
)
def test_only_the_labels_of_the_rows_in_use_count(tmp_path, source, sentence):
    assert describe_origins(run_with(tmp_path, source)) == sentence


def test_every_figure_of_a_labelled_run_has_a_footer(tmp_path):
    plain, labelled = (
        [imread(io.BytesIO(p.png)) for p in present(run_with(tmp_path, source), True).pictures]
        for source in ("our trial", "illustrative")
    )
    assert plain
    for without, with_ in zip(plain, labelled, strict=True):
        np.testing.assert_array_equal(with_[: len(without)], without)
        assert with_[len(without) :].min() < 0.6


def test_a_long_footer_is_wrapped_inside_the_image():
    figure, _ = new_panels(1, size=(5, 2.4))
    add_footer(figure, "back-solved dwell times; " * 12)
    image = imread(io.BytesIO(to_png(figure)))
    strip = image[3 * 150 :]
    assert strip.min() < 0.6
    assert strip[:, [0, -1]].min() == strip[[0, -1]].min() == 1
