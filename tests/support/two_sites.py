"""Two sites with given rates, and the tables that go with them."""

from mced_cli.scenarios.base import Section

RATES = {
    "lung": {"onset": [0.02, 0.06, 0.06], "progression": [0.5], "diagnosis": [0.2, 2]},
    "colon": {"onset": [0.004], "progression": [0.2], "diagnosis": [0.2, 1]},
}
TABLES = {
    "life.csv": "age,qx\n" + "".join(f"{age},{0.01 + age / 5000}\n" for age in range(50, 100)),
    "survival.csv": "site,stage,years,survival\n"
    + "".join(
        f"{site},{stage},{years},{chance**years}\n"
        for site in RATES
        for stage, chance in (("early", 0.93), ("advanced", 0.5))
        for years in (1, 5)
    ),
    "matrix.csv": "truth,Negative,Lung,CRC\nControl,980,5,15\nLung,20,72,8\nCRC,50,10,40\n",
}


def write_every_block(folder):
    """Write the tables, and return a scenario that has every block."""
    for name, text in TABLES.items():
        (folder / name).write_text(text)
    smokers = {"share": 0.3, "relative_risk": {"lung": 4}, "uptake": 0.6, "adherence": 0.7}
    return {
        "model": {"rates": RATES, "indolent_share": 0.1},
        "cohort": {
            "age": 60,
            "female_share": 0.5,
            "life_table": str(folder / "life.csv"),
            "remove_cancer_deaths": False,
            "groups": {"smokers": smokers, "others": {}},
        },
        "test": {
            "sensitivity": {"early": 0.3, "advanced": 0.8},
            "specificity": 1,
            "detection": "independent",
        },
        "control_test": {"sensitivity": 0.1, "specificity": 1},
        "screening": {"rounds": 3, "interval": 1},
        "follow_up": 2,
        "usual_care": {"sensitivity": {"colon": 0.5}},
        "mortality": {"survival": str(folder / "survival.csv"), "detectable_hazard_ratio": 2},
        "economics": {
            "costs": {"test": 500, "control_test": 20, "care_by_year": {"1-2": 900}},
            "utilities": {"cancer": 0.7},
        },
        "readouts": {
            "counts": str(folder / "matrix.csv"),
            "diseases": {"colon": "CRC"},
            "work_up": {"cost": 700, "miss": 0.1},
        },
        "site_groups": {"both": ["lung", "colon"]},
    }


def list_numbers(value, key=""):
    """Yield the key and value of every number in a scenario, its defaults included."""
    if isinstance(value, Section | dict):
        for name, inner in dict(value).items():
            yield from list_numbers(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, tuple):
        for index, inner in enumerate(value):
            yield from list_numbers(inner, f"{key}.{index}")
    elif type(value) in (int, float):
        yield key, value
