"""Made-up numbers in the layouts of statistics offices and registries."""

import math

import pytest
from support.tables import (
    death_probabilities,
    save,
    select_incidence,
    select_population,
    select_utilities,
    survival_curves,
)

from mced_cli.errors import InputError
from mced_cli.study.memo import Memo

AGES = range(50, 60)


def join(cells):
    return ",".join(map(str, cells))


@pytest.mark.parametrize(
    "text",
    [
        "age,qx_m,qx_f\n60,0.008,0.005",
        "Exact age,Male,,Female,\n,Death probability a,Lives b,Death probability a,Lives b\n"
        '60,0.008,"82,000",0.005,"89,000"',
        ",,Males,,,,,Females,\nage,qx,lx,dx,,age,qx,lx,dx\n60,0.008,5,5,,60,0.005,5,5",
        "Age,Males,,,Females,\nx,mx,qx,,mx,qx\n60,0.009,0.008,,0.006,0.005",
        "Exampleland, Death rates (period 1x1)\tLast modified: 2023\n\n  Age  Female  Male  Total\n"
        + "".join(
            f"  {age}  {-math.log(0.995)}  {-math.log(0.992)}  0.0065\n" for age in (59, 60, 61)
        ),
    ],
)
def test_life_tables(tmp_path, text):
    strata = (("male", None), ("female", None))
    found = death_probabilities(Memo(), save(tmp_path, text), strata, 60, 60)
    assert found.qx.ravel() == pytest.approx([0.008, 0.005])


@pytest.mark.parametrize(
    "text",
    [
        "Age,Persons,Males,Females\n50-54,2000,500,1500\n55-59,2000,500,1500",
        "Age,Males (000s),Females (000s)\n50-54,0.5,1.5\n55-59,0.5,1.5",
        ",Population (thousands),\nAge,Males,Females\n50-54,0.5,1.5\n55-59,0.5,1.5",
        "Age,Males,Males (%),Females,Females (%)\n50-54,500,50,1500,50\n55-59,500,50,1500,50",
        f"area,{join(f'{sex}{age}' for sex in 'MF' for age in AGES)}\n"
        f"North,{join([100] * 10 + [300] * 10)}",
        f"Males\nCode,Name,All ages,{join(AGES)}\nN1,North,9000,{join([100] * 10)}\n\n"
        f"Females\nCode,Name,All ages,{join(AGES)}\nN1,North,9000,{join([300] * 10)}",
    ],
)
def test_populations(tmp_path, text):
    found = select_population(Memo(), save(tmp_path, text), 50, 59)
    assert found.strata == (("female",), ("male",))
    assert found.counts.sum(axis=1) == pytest.approx([3000, 1000])


@pytest.mark.parametrize(
    "text",
    [
        ",,Months since diagnosis,\nsite,stage,12,60\nlung,I,0.9,0.5",
        "Net survival (%) by months since diagnosis\nsite,stage,12,60\nlung,I,90,50",
        "site,stage,1-year survival (%),1-year lower CI,5-year survival (%)\nlung,I,90,80,50",
        "site,stage,Relative survival 1 year,Relative survival 5 years\nlung,I,0.9,0.5",
        'site,stage,years,"Survival, % (95% CI)"\nlung,I,1,90 (85-94)\nlung,I,5,50.0 (41 to 58)',
    ],
)
def test_survival(tmp_path, text):
    (curve,) = survival_curves(Memo(), save(tmp_path, text), "lung")
    assert (curve.years.tolist(), curve.survival.tolist()) == ([1, 5], [0.9, 0.5])


@pytest.mark.parametrize(
    "text",
    [
        "age,Men,Women\n50-69,0.9,0.8\n70+,0.7,0.6",
        "sex,50-69,70+\nM,90%,70%\nF,80%,60%",
        "age,utility (%)\nMen\n50-69,90\n70+,70\nWomen\n50-69,80\n70+,60",
    ],
)
def test_utilities(tmp_path, text):
    found = select_utilities(Memo(), save(tmp_path, text), ("male", "female"), 50)
    assert found[:, [50, 99]].tolist() == [[0.9, 0.7], [0.8, 0.6]]


def read_incidence(folder, text, **options):
    source = save(folder, text, **options)
    found = select_incidence(Memo(), source, ("lung",), (), ("III",))
    ((lung,),) = found.incidences
    return lung.cases.sum(axis=0).tolist(), lung.person_years.sum(), found.only_sex


@pytest.mark.parametrize(
    "text",
    [
        "site,age,Males,,,Females,,\n,,early,late,py,early,late,py\nlung,50-54,4,10,400,6,20,600",
        "site,age,py,Stage I,Stage I (%),Stage IV,Stage IV (%)\nlung,50-54,1000,10,25,30,75",
        "Prostate: men\nsite,age,py,I,IV\nlung,50-54,1000,10,30\nprostate,50-54,500,9,9",
    ],
)
def test_incidence(tmp_path, text):
    assert read_incidence(tmp_path, text) == ([10, 30], 1000, None)


@pytest.mark.parametrize(
    "above", ["Cases per 100 000", "Stage distribution of cases (%)", ",,,Percent of cases,"]
)
def test_columns_by_stage_hold_what_is_written_above_them(tmp_path, above):
    with pytest.raises(InputError, match="holds no counts"):
        read_incidence(tmp_path, f"{above}\nsite,age,py,Stage I,Stage IV\nlung,50-54,1000,25,75")


def test_a_period_is_not_added_to_its_own_years(tmp_path):
    rows = (
        f"lung,{year},{histology},50-54,{2.5 * n},{7.5 * n},{500 * n}\n"
        for year, n in (("2018-2019", 2), (2018, 1), (2019, 1))
        for histology in "ab"
    )
    text = "site,Year,Histology,age,I,IV,py\n" + "".join(rows)
    assert read_incidence(tmp_path, text, add_over=["Year", "Histology"]) == ([10, 30], 1000, None)
