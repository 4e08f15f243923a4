"""ICD-10 codes and usual names as our sites, alone and in a table."""

import re

import numpy as np
import pandas as pd
import pytest

from mced_cli.errors import InputError
from mced_cli.study.memo import Memo
from mced_cli.tables.kinds.by_age import DEATHS
from mced_cli.tables.our_sites import OUR_SITES, match_site
from mced_cli.tables.source import TableSource

SPELLINGS = {
    "lung": [
        "C34",
        "c34.1",
        "C341",
        "C33-34",
        "C33,34",
        "Lung (C33\u2013C34)",
        "Lung and Bronchus",
    ],
    "colon_rectum": ["C18-C20", "C18 to C20", "Colorectal", "Bowel cancer", "Colon/Rectum"],
    "esophagus": ["Oesophagus", "Malignant neoplasm of oesophagus"],
    "liver_bile_duct": ["Liver/Bile duct", "Liver and intrahepatic bile ducts"],
    "head_and_neck": ["Head & Neck", "C00-C14, C30-C32", "Lip, oral cavity"],
    "lymphoma": ["Non-Hodgkin lymphoma", "Hodgkin's lymphoma", "C82-86+C88", "C82-C85, C96"],
    "kidney": ["Renal", "Kidney and Renal Pelvis"],
    "breast": ["Female Breast", "Breast (C50, D05)"],
    "myeloid_neoplasm": ["D46", "Acute myeloid leukaemia"],
    "other": ["Testis", "Vulva", "Small Intestine", "Mesothelioma", "C69", "Other cancers"],
    None: ["Lugn", "D05", "D37-D48", "Control", "Lung and something", "34", ""],
}


@pytest.mark.parametrize("site", SPELLINGS)
def test_spellings(site):
    assert {name: match_site(name) for name in SPELLINGS[site]} == dict.fromkeys(
        SPELLINGS[site], site
    )


def test_our_own_names_stay():
    assert tuple(map(match_site, OUR_SITES)) == OUR_SITES


@pytest.mark.parametrize(
    ("name", "sites"),
    [
        ("C18-C21", "colon_rectum and anus"),
        ("C64-C66", "kidney and urothelial_tract"),
        ("Leukaemia", "lymphoid_leukemia, myeloid_neoplasm"),
    ],
)
def test_a_name_that_fits_two_sites_is_refused(name, sites):
    with pytest.raises(InputError, match=f"{name}.*{sites}"):
        match_site(name)


def test_the_manuals_table_of_codes(root):
    page = (root / "docs/countries.md").read_text("utf-8")
    listed = dict(re.findall(r"`(\w+)` \| (C\d[^|]*) ", page))
    assert {site: match_site(codes) for site, codes in listed.items()} == {
        site: site for site in OUR_SITES if site != "other"
    }


def test_iarcs_names_go_where_the_reference_map_has_them(reference):
    table = pd.read_csv(reference / "data/ci5_site_map.csv")
    differing = table[table["cancer_label"].map(match_site) != table["site"]]
    assert list(differing["cancer_label"]) == ["Kaposi sarcoma", "Other and unspecified"]


@pytest.fixture
def read(tmp_path):
    def read(counts, sex="female", **labels):
        path = tmp_path / "deaths.csv"
        rows = {"ICD-10": list(counts), "sex": sex, "age": "60-64", "deaths": list(counts.values())}
        pd.DataFrame(rows).to_csv(path, index=False)
        given = (("site", tuple(labels.items())),) if labels else ()
        table = Memo().table(TableSource(path, labels=given, match_sites=True), DEATHS)
        return dict(zip(table["site"], table["deaths"], strict=True))

    return read


def test_any_ranges_beside_their_codes_change_nothing(read):
    rng = np.random.default_rng(1)
    for _ in range(10):
        counts = {f"C{n}": int(rng.integers(1, 1000)) for n in (*range(15, 27), 43, 44, 64, 65, 66)}
        expected = read(counts)
        assert sum(expected.values()) == sum(counts.values()) - counts["C44"]
        cuts = sorted({15, 27, *rng.integers(15, 27, 4).tolist()})
        spans = [(15, 66), (43, 44), *zip(cuts, (cut - 1 for cut in cuts[1:]), strict=False)]
        ranges = {
            f"C{first}-C{last}": sum(counts.get(f"C{n}", 0) for n in range(first, last + 1))
            for first, last in spans
            if last > first
        }
        assert read(ranges | counts) == expected


@pytest.mark.parametrize(
    ("counts", "options", "expected"),
    [
        ({"C18-C20": 9, "C18": 5}, {}, {"colon_rectum": 9}),
        ({"Lymphoma": 9, "Hodgkin lymphoma": 2}, {}, {"lymphoma": 9}),
        ({"Breast": 100, "Female breast": 99, "DCIS": 9, "D05": 9}, {}, {"breast": 100}),
        ({"Digestive System": 9, "Cecum": 5, "Stomach": 4}, {}, {"colon_rectum": 5, "stomach": 4}),
        ({"C48": 2, "Testis": 3}, {"sex": "male"}, {"other": 5}),
        ({"C48": 2, "C56": 3}, {}, {"ovary": 5}),
        ({"D37-D48": 9, "D46": 3}, {}, {"myeloid_neoplasm": 3}),
        ({"C34": 3, "All cancers": 9}, {}, {"lung": 3, "All cancers": 9}),
        ({"C18-C21": 9, "C21": 1}, {"C18-C21": "Bowel"}, {"colon_rectum": 9}),
        ({"C18": 9, "C21": 1}, {"C21": "colon_rectum"}, {"colon_rectum": 10}),
        ({"C44": 9, "C62": 1}, {"C44": "other", "C62": "testis"}, {"other": 9, "testis": 1}),
    ],
)
def test_each_cancer_is_counted_once(read, counts, options, expected):
    assert read(counts, **options) == expected


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"C34": 1, "C18-C21": 9}, "row 3.*C18-C21.*colon_rectum and anus.*labels"),
        ({"C18-C21": 9, "C21": 1}, "C18-C21.*cannot be split"),
        ({"C34": 1, "Lugn": 9}, "row 3.*Lugn.*labels.*Did you mean 'lung'"),
        ({"C18-C19": 9, "C19-C20": 4}, "share codes"),
        ({"Uterus": 2, "Corpus uteri": 9}, "should include"),
    ],
)
def test_what_cannot_be_counted_once_is_refused(read, counts, message):
    with pytest.raises(InputError, match=message):
        read(counts)
