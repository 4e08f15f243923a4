"""A small made-up table of every kind and layout, each in a scenario that depends on it."""

import csv
import io
import re
from dataclasses import dataclass, field
from itertools import product

import pandas as pd
import yaml
from support.tables import SAMPLES, SITES, to_text

import mced_cli
from mced_cli.registry import plan_run
from mced_cli.study.memo import Memo

_RATES = {"onset": 0.004, "progression": 0.4, "diagnosis": [0.2, 0.9]}
_STUDY = {
    "command": "project",
    "model": {"rates": dict.fromkeys(SITES, _RATES)},
    "cohort": {"age": 50},
    "test": {"sensitivity": 0.5},
    "screening": {"rounds": 1},
    "follow_up": 2,
}
_FIT = {"command": "fit", "model": {"by": ["sex"], "omst": 2, "lmst": 0.5}}
_TSPP = {"command": "tspp", "incidence": 0.01, "interval": "wald", "case_shares": "sample"}
_SOJOURN = {"command": "sojourn", "sensitivity": 0.9}
_STAGES = {"command": "sojourn", "method": "stages"}


def to_rows(text):
    """Split lines of cells, and make numbers of those that are."""

    def convert(cell):
        if not cell.replace(".", "", 1).isdigit():
            return cell
        return float(cell) if "." in cell else int(cell)

    return [tuple(map(convert, row)) for row in csv.reader(io.StringIO("\n".join(text.split())))]


@dataclass(frozen=True)
class Use:
    """Clean `rows`, header first, under `key` of a `scenario` that also needs the `others`."""

    key: str
    scenario: dict
    rows: list
    others: dict = field(default_factory=dict)

    def overrides(self, folder, content=None, **options):
        """Write the tables, with `content` in place of the rows, and return their keys."""
        keys = {}
        for key, rows in {**self.others, self.key: content or self.rows}.items():
            text = to_text(rows) if isinstance(rows, list) else rows
            path = folder / ("table.csv" if key == self.key else f"{key}.csv")
            path.write_bytes(text.encode() if isinstance(text, str) else text)
            keys[key] = str(path)
        return keys | {self.key: {"file": keys[self.key], **options}}

    def run(self, folder, content=None, **options):
        return mced_cli.run(self.scenario, overrides=self.overrides(folder, content, **options))

    def numbers(self, folder, content=None, **options):
        """Return every number of the result, which labels spelt otherwise do not change."""
        tables = self.run(folder, content, **options).tables.values()
        return [t.select_dtypes("number").to_csv(header=False, float_format="%.9g") for t in tables]

    def reading(self, folder, content=None, **options):
        """Return what `mced check` would show of the table."""
        memo = Memo()
        plan_run(self.scenario, None, self.overrides(folder, content, **options), memo=memo)
        return next(one for one in memo.readings if one.source.path.name == "table.csv")


_INCIDENCE = SAMPLES["incidence"].rows
_LIFE = [("sex", "age", "qx")] + [
    (sex, age, (age - 40 + len(sex)) / 800) for sex, age in product(("female", "male"), (50, 51))
]
_DEATHS = to_rows("sex,age,population,deaths female,50-54,250000,1010 male,50-54,240000,1520")
_MATRIX = to_rows("disease,Negative,lung,côlon Control,1980,12,8 lung,40,55,5 côlon,30,4,66")
_LONG = [("disease", "readout", "count")] + [
    (row[0], readout, count)
    for row in _MATRIX[1:]
    for readout, count in zip(_MATRIX[0][1:], row[1:], strict=True)
]
_PEOPLE = [cell[:2] for cell in _LONG[1:] for _ in range(min(cell[2], 60) // 4)]
_STAGED = to_rows(
    """disease,stage,Negative,lung,côlon Control,,1980,12,8 lung,I,30,15,2 lung,IV,10,40,3
    côlon,I,25,1,20 côlon,IV,5,3,46"""
)
_DETAILED = {
    "stages.dwell_times": to_rows(
        """stage,stage_group,mean_sojourn_years I,early,1.5 II,early,0.75 III,advanced,0.5
        IV,advanced,0.25"""
    ),
    "stages.transitions": to_rows("from_stage,to_stage,probability I,II,0.8 II,III,0.7 III,IV,0.6"),
    "stages.proportions": to_rows("stage,proportion I,0.2 II,0.25 III,0.2 IV,0.35"),
    "stages.sensitivities": to_rows("stage,sensitivity I,0.2 II,0.4 III,0.7 IV,0.9"),
}

_LIFELONG = [("age", "mx"), ("0-69", 0.01), ("70+", 0.08)]
_OUTCOMES = {"mortality.survival": SAMPLES["survival"].rows, "cohort.life_table": _LIFELONG}
_PRICED = _STUDY | {"economics": {"costs": {"test": 100, "treatment": 9000}}}
_TRIAL = _STUDY | {
    "command": "calibrate",
    "screening": {"rounds": 2, "interval": 1},
    "arm_sizes": {"screened": 50_000, "control": 50_000},
    "targets": {"seen": {"use": "hold_out", "measure": "count"}},
}
_UNSTAGED = [("site", "sex", "age", "person_years", "cases")]
_UNSTAGED += [(*row[:3], *row[4:]) for row in _INCIDENCE[1::2]]

USES = {
    "incidence": Use("model.incidence", _FIT, _INCIDENCE),
    "population": Use(
        "cohort.population",
        _STUDY | {"cohort": {"age_range": [50, 59]}},
        SAMPLES["population"].rows,
    ),
    "life table": Use("cohort.life_table", _STUDY, _LIFE),
    "deaths": Use("cohort.life_table", _STUDY, _DEATHS),
    "survival": Use(
        "mortality.survival", _STUDY, SAMPLES["survival"].rows, {"cohort.life_table": _LIFE}
    ),
    "by site": Use(
        "model.omst",
        _FIT,
        to_rows("site,omst lung,1.5 côlon,3.25"),
        {"model.incidence": _INCIDENCE},
    ),
    "by site and stage": Use(
        "test.sensitivity",
        _STUDY,
        to_rows(
            """site,stage,sensitivity lung,early,0.25 lung,advanced,0.8 côlon,early,0.35
            côlon,advanced,0.9"""
        ),
    ),
    "stages across": Use(
        "test.sensitivity", _STUDY, to_rows("site,early,advanced lung,0.25,0.8 côlon,0.35,0.9")
    ),
    "wide matrix": Use("counts", _TSPP, _MATRIX),
    "long matrix": Use("counts", _TSPP, _LONG),
    "participants": Use(
        "counts",
        _TSPP,
        [("id", "disease", "readout"), *((f"P{n}", *cell) for n, cell in enumerate(_PEOPLE))],
    ),
    "case shares": Use(
        "case_shares", _TSPP, to_rows("disease,share lung,0.65 côlon,0.35"), {"counts": _MATRIX}
    ),
    "stage shares": Use(
        "stage_shares",
        _TSPP,
        to_rows("disease,stage,cases lung,I,1200 lung,IV,3400 côlon,I,2100 côlon,IV,1500"),
        {"counts": _STAGED},
    ),
    "rounds": Use(
        "data",
        _SOJOURN | {"method": "likelihood"},
        to_rows(
            """round,round_type,years_since_previous,n_screened,follow_up_years,interval_cancers,\
screen_detected 1,first,,12000,2,18,70 2,subsequent,2.5,9000,2,12,31"""
        ),
    ),
    "histories": Use(
        "data",
        _SOJOURN | {"method": "likelihood"},
        to_rows(
            """id,event,count,time 1,screen_detected,60,0 2,negative,20,0 2,clinical,20,1.5
            3,negative,35,0 3,screen_detected,35,2 4,negative,9000,0 4,negative,9000,2
            4,censored,9000,2"""
        ),
    ),
    "intervals": Use(
        "data",
        _SOJOURN | {"method": "regression"},
        to_rows("year_since_screen,expected_cancers,interval_cancers 1,60.5,15 2,52.5,29 3,33,22"),
    ),
    "prevalence": Use(
        "data",
        _SOJOURN | {"method": "ratio"},
        to_rows("n_screened,control_cases,control_person_years,screen_detected 12000,210,1e5,70"),
    ),
    "person-years": Use(
        "model.person_years",
        _FIT,
        [("sex", "age", "person_years"), *SAMPLES["population"].rows[1:]],
        {"model.incidence": [(*row[:4], row[5]) for row in _INCIDENCE]},
    ),
    "stage mix": Use(
        "model.stage_shares",
        _FIT,
        to_rows("site,stage,cases lung,I,1200 lung,IV,3400 côlon,I,2100 côlon,IV,1500"),
        {"model.incidence": _UNSTAGED},
    ),
    "observed deaths": Use(
        "mortality.observed_deaths",
        _STUDY,
        [("site", "sex", "age", "person_years", "deaths"), *_UNSTAGED[1:]],
        _OUTCOMES,
    ),
    "utilities": Use(
        "economics.utilities.healthy",
        _PRICED,
        to_rows("sex,age,utility female,50-69,0.8 female,70+,0.6 male,50-69,0.9 male,70+,0.75"),
        _OUTCOMES,
    ),
    "yearly costs": Use(
        "economics.costs.unrelated", _PRICED, to_rows("age,cost 50-69,800 70+,950"), _OUTCOMES
    ),
    "study counts": Use(
        "targets.seen.table",
        _TRIAL,
        to_rows(
            """arm,stage,cases screened,early,1210 screened,advanced,340 control,early,520
            control,advanced,610"""
        ),
    ),
    "detected": Use(
        "counts",
        _TSPP,
        to_rows(
            """disease,stage,total,detected Control,,2000,10 lung,I,1100,230 lung,IV,140,131
            côlon,I,90,40 côlon,IV,60,57"""
        ),
    ),
    **{key: Use(key, _STAGES, rows, _DETAILED) for key, rows in _DETAILED.items()},
}


SEXED = {
    "incidence": ["person_years", "cases"],
    "population": ["population"],
    "life table": ["qx"],
    "deaths": ["population", "deaths"],
    "survival": ["n", "survival"],
    "person-years": ["person_years"],
    "observed deaths": ["person_years", "deaths"],
    "utilities": ["utility"],
}


def sexed(kind):
    """Return a use in which each sex has values of its own, and a wrong sex would show."""
    use = USES[kind]
    if kind not in SEXED or kind in ("incidence", "person-years"):
        return use
    rows = use.rows
    if kind == "survival":
        rows = [("sex", *rows[0]), *(("female", *row) for row in rows[1:])]
        rows += [("male", *row[:-1], row[-1] / 2) for row in use.rows[1:]]
    cohort = use.scenario["cohort"] | ({} if kind == "population" else {"female_share": 0.8})
    return type(use)(use.key, use.scenario | {"cohort": cohort}, rows, use.others)


def frame(kind):
    rows = sexed(kind).rows
    return pd.DataFrame(rows[1:], columns=rows[0], dtype=object)


def as_rows(table):
    return [list(table), *table.to_numpy().tolist()]


def rescale(kind, column, factor, header=None):
    table = frame(kind)
    table[column] = [cell and f"{float(cell) * factor:.10g}" for cell in table[column]]
    return as_rows(table.rename(columns={column: header or column}))


def follow(message, which=0, **blanks):
    """Return one of the options that a message advises, pasted with its `blanks` filled in."""
    advice = re.findall(r"`([a-z_]+: [^`]+)`", message)[which]
    for blank, text in blanks.items():
        advice = re.sub(rf"\b{blank}\b", text, advice)
    return yaml.safe_load(advice)
